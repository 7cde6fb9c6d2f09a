package h2

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

func TestMalformedRequestsAreReset(t *testing.T) {
	c := start(t, site).dial(t)

	for i, fields := range [][]string{
		{":scheme=http", ":path=/0"},
		{":method=GET", ":path=/0"},
		{":method=GET", ":scheme=http"},
		{":method=GET", ":scheme=http", "a=b", ":path=/0"},
		{":method=GET", ":scheme=http", ":path=/0", ":authority=user@h"},
		{":method=CONNECT"},
		fieldsOf("CONNECT", "/0"),
		fieldsOf("G T", "/0"),
		fieldsOf("GET", ""),
		fieldsOf("GET", "*"),
		fieldsOf("GET", "http://other/"),
		fieldsOf("GET", "/0\r\nA: b"),
		fieldsOf("GET", "/0", ":path=/0"),
		fieldsOf("GET", "/0", ":status=200"),
		fieldsOf("GET", "/0", ":protocol=websocket"),
		fieldsOf("GET", "/0", "A=b"),
		fieldsOf("GET", "/0", "=b"),
		fieldsOf("GET", "/0", "a:b=c"),
		fieldsOf("GET", "/0", "a= b"),
		fieldsOf("GET", "/0", "a=b\x00"),
		fieldsOf("GET", "/0", "cookie=a", "cookie=b\n"),
		fieldsOf("GET", "/0", "connection=close"),
		fieldsOf("GET", "/0", "transfer-encoding=chunked"),
		fieldsOf("GET", "/0", "te=gzip"),
		fieldsOf("GET", "/0", "host=other"),
		fieldsOf("GET", "/0", "host=h:443"),
		{":method=GET", ":scheme=http", ":path=/0", ":authority=k", "host=\u212a"},
		fieldsOf("GET", "/0", "host=h", "host=h"),
		fieldsOf("GET", "/0", "content-length=1"),
		fieldsOf("GET", "/0", "content-length=-0"),
	} {
		c.head(uint32(2*i+1), true, fields...)

		if got := c.next(); got != fmt.Sprint(2*i+1, ": PROTOCOL_ERROR") {
			t.Fatalf("%q got %q", fields, got)
		}
	}
}

func TestHostAndAuthorityMayDifferInTheDefaultPort(t *testing.T) {
	c := start(t, site).dial(t)

	c.get(1, "/0", "host=H:80")
	c.head(3, true, ":method=GET", ":scheme=https", ":authority=h:443", ":path=/0", "host=h")
	c.expect("1: status 200 end", "3: status 200 end")
}

func TestFaultsGetTheirErrorCodes(t *testing.T) {
	const protocolError = "goaway 3 PROTOCOL_ERROR"

	server := start(t, site)

	// Stream 1 was skipped, 3 has ended its request, and 5 is idle.
	for name, test := range map[string]struct {
		send func(*client)
		want string
	}{
		"data after the end":    {func(c *client) { c.WriteData(3, false, nil) }, "3: STREAM_CLOSED"},
		"a head after the end":  {func(c *client) { c.get(3, "/0") }, "3: STREAM_CLOSED"},
		"a head after a reset":  {func(c *client) { c.WriteRSTStream(3, 0); c.get(3, "/0") }, "goaway 3 STREAM_CLOSED"},
		"a lower id":            {func(c *client) { c.get(1, "/0") }, protocolError},
		"an even id":            {func(c *client) { c.get(4, "/0") }, protocolError},
		"data when idle":        {func(c *client) { c.WriteData(5, false, nil) }, protocolError},
		"a reset when idle":     {func(c *client) { c.WriteRSTStream(5, 0) }, protocolError},
		"no increment":          {func(c *client) { c.WriteWindowUpdate(3, 0) }, "3: PROTOCOL_ERROR"},
		"a stream's overflow":   {func(c *client) { c.WriteWindowUpdate(3, maxWindow) }, "3: FLOW_CONTROL_ERROR"},
		"an overflow":           {func(c *client) { c.WriteWindowUpdate(0, maxWindow) }, "goaway 3 FLOW_CONTROL_ERROR"},
		"a long frame":          {func(c *client) { c.WriteData(3, false, pattern[:maxFrameSize+1]) }, "goaway 3 FRAME_SIZE_ERROR"},
		"a short frame":         {func(c *client) { c.WriteRawFrame(http2.FrameHeaders, 0x24, 5, nil) }, "goaway 3 FRAME_SIZE_ERROR"},
		"too much padding":      {func(c *client) { c.WriteRawFrame(http2.FrameHeaders, 0xc, 3, []byte{9}) }, protocolError},
		"a bad index":           {func(c *client) { c.WriteRawFrame(http2.FrameHeaders, 0x4, 5, []byte{0x80}) }, "goaway 3 COMPRESSION_ERROR"},
		"unfinished trailers":   {func(c *client) { c.post(5, "/echo"); c.head(5, false, "a=b") }, "5: PROTOCOL_ERROR"},
		"a path in trailers":    {func(c *client) { c.post(5, "/echo"); c.head(5, true, ":path=/") }, "5: PROTOCOL_ERROR"},
		"a short body":          {func(c *client) { c.post(5, "/echo", "content-length=1"); c.head(5, true, "a=b") }, "5: PROTOCOL_ERROR"},
		"a fragment":            {func(c *client) { c.get(5, "/0#a") }, "5: status 400 end"},
		"a bad escape":          {func(c *client) { c.get(5, "/%a") }, "5: status 400 end"},
		"a long path":           {func(c *client) { c.get(5, "/"+strings.Repeat("a", 70_000)) }, "5: status 414 end"},
		"a long field":          {func(c *client) { c.get(5, "/0", "a="+strings.Repeat("a", 70_000)) }, "5: status 431 end"},
		"many fields":           {func(c *client) { c.get(5, "/0", slices.Repeat([]string{"a="}, 1001)...) }, "5: status 431 end"},
		"a head without an end": {func(c *client) { c.get(5, "/0", "a="+strings.Repeat("~", 200_000)) }, "goaway 3 ENHANCE_YOUR_CALM"},
	} {
		c := server.dial(t)
		c.get(3, "/wait")
		test.send(c)

		if got := c.next(); got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}

		c.conn.Close()
	}
}

func TestFloodsEndTheConnection(t *testing.T) {
	server := start(t, site)

	for name, send := range map[string]func(c *client, id uint32){
		"resets":         func(c *client, id uint32) { c.get(id, "/wait"); c.WriteRSTStream(id, http2.ErrCodeCancel) },
		"provokedResets": func(c *client, id uint32) { c.get(id, "/wait"); c.WriteWindowUpdate(id, 0) },
		"streams":        func(c *client, id uint32) { c.get(id, "/wait") },
		"pings":          func(c *client, _ uint32) { c.WritePing(false, [8]byte{}) },
		"settings":       func(c *client, _ uint32) { c.WriteSettings() },
		"priorities":     func(c *client, id uint32) { c.WritePriority(id, http2.PriorityParam{}) },
		"emptyData":      func(c *client, _ uint32) { c.WriteData(1, false, nil) },
		"tinyUpdates":    func(c *client, _ uint32) { c.WriteWindowUpdate(0, 1) },
		"unknown":        func(c *client, _ uint32) { c.WriteRawFrame(0x77, 0, 0, nil) },
		"resetsAmongTinyData": func(c *client, id uint32) {
			c.get(id, "/wait")
			c.WriteRSTStream(id, http2.ErrCodeCancel)
			c.WriteData(1, false, pattern[:1])
		},
		"continuations": func(c *client, id uint32) {
			if id == 3 {
				c.WriteHeaders(http2.HeadersFrameParam{StreamID: 3})
			}

			c.WriteContinuation(3, false, nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := server.dial(t)
			c.post(1, "/wait")

			go func() {
				for i := range uint32(3 * maxDebt) {
					send(c, 2*i+3)
				}
			}()

			c.skipTo("ENHANCE_YOUR_CALM")
		})
	}
}

func TestADownloadByteByByteEndsTheConnection(t *testing.T) {
	c := start(t, site).dial(t, window(0))

	c.get(1, "/60000")
	c.expect("1: status 200")

	for range 60000 {
		c.WriteWindowUpdate(1, 1)

		if got := c.next(); got == "goaway 1 ENHANCE_YOUR_CALM" {
			return
		}
	}

	t.Error("the whole body was sent")
}

func TestAHeadStaysClaimedUntilItHasLeft(t *testing.T) {
	const headSize = 1 << 19 // more than the socket takes

	memory := budget.New(func() int64 { return 1 << 30 })
	usedByHandler := make(chan int64, 1)

	c := start(t, func(_ context.Context, _ *message.Request, responder message.Responder) error {
		responder.Begin(http.StatusOK, message.Header{{Name: "A", Value: strings.Repeat("~", headSize)}}, 1)
		usedByHandler <- memory.Used()

		return nil
	}, func(config *Config) { config.Memory = memory }).dial(t)

	c.get(1, "/")
	c.WriteRSTStream(1, http2.ErrCodeCancel)

	// The end of the stream releases at least the cost of its request.
	for before := <-usedByHandler; memory.Used() == before; {
		time.Sleep(time.Millisecond)
	}

	if used := memory.Used(); used < headSize {
		t.Errorf("%d bytes are claimed", used)
	}
}

func TestABusyClientMayCancelOften(t *testing.T) {
	c := start(t, site).dial(t)

	for id := uint32(1); id < 8*maxDebt; id += 4 {
		c.get(id, "/wait")
		c.WriteRSTStream(id, http2.ErrCodeCancel)
		c.get(id+2, "/0")
		c.skipTo("status 200 end")
	}
}

func TestHandlersThatOutliveTheirStreamsAreBounded(t *testing.T) {
	disk := make(chan struct{})
	defer close(disk)

	c := start(t, func(_ context.Context, request *message.Request, _ message.Responder) error {
		request.WillWait()
		<-disk

		return nil
	}).dial(t)

	for i := range uint32(maxHandlers + 1) {
		c.get(2*i+1, "/")
		c.WriteRSTStream(2*i+1, http2.ErrCodeCancel)
	}

	c.expect(fmt.Sprint(2*maxHandlers+1, ": REFUSED_STREAM"))
}

func TestStreamsBeyondTheBudgetAreRefused(t *testing.T) {
	c := start(t, site, func(config *Config) { config.Memory = budget.New(func() int64 { return 100 << 10 }) }).dial(t, window(0))

	for id := uint32(1); id <= 9; id += 2 {
		c.get(id, "/1")
	}

	c.expect("1: status 200", "3: status 200", "5: status 200", "7: status 503 end", "9: status 503 end")
}

func TestOnlyStuckStreamsAreCut(t *testing.T) {
	t.Parallel()

	c := start(t, site, func(config *Config) { config.StallTimeout = time.Second }).dial(t, window(0))

	c.get(1, "/1")
	c.get(3, "/25")
	c.post(5, "/echo")
	c.post(7, "/echo")

	for range 25 {
		time.Sleep(100 * time.Millisecond)
		c.WriteWindowUpdate(3, 1)
		c.WriteData(7, false, pattern[:1])
		c.WritePing(false, [8]byte{})
	}

	c.WriteData(7, true, nil)
	c.WriteWindowUpdate(7, 25)

	for missing := []string{"1: CANCEL", "3: data 1 end", "5: INTERNAL_ERROR", "7: data 0 end"}; len(missing) > 0; {
		got := c.next()
		missing = slices.DeleteFunc(missing, func(want string) bool { return want == got })

		if got == "closed" || got == "3: CANCEL" || got == "7: INTERNAL_ERROR" {
			t.Fatalf("got %q while waiting for %q", got, missing)
		}
	}
}

func TestAnUploadMovesWithinAFrame(t *testing.T) {
	t.Parallel()

	c := start(t, site, func(config *Config) { config.StallTimeout = time.Second }).dial(t)

	c.post(1, "/echo")
	c.conn.Write([]byte{0, 0, 20, byte(http2.FrameData), byte(http2.FlagDataEndStream), 0, 0, 0, 1})

	for range 20 {
		time.Sleep(100 * time.Millisecond)
		c.conn.Write(pattern[:1])
	}

	c.expect("1: status 200", "1: data 20")
}

func TestIdleConnectionsAndUnfinishedHeadsTimeOut(t *testing.T) {
	t.Parallel()

	server := start(t, site, func(config *Config) { config.HeaderTimeout, config.IdleTimeout = time.Second, time.Second })
	idle, busy, slow := server.dial(t), server.dial(t), server.dial(t)

	idle.get(1, "/0")
	busy.get(1, "/wait")
	slow.get(1, "/wait")
	slow.WriteHeaders(http2.HeadersFrameParam{StreamID: 3})

	idle.expect("1: status 200 end", "goaway 1 NO_ERROR", "closed")
	slow.expect("goaway 1 ENHANCE_YOUR_CALM", "closed")
	busy.expectNothing()
}

func TestWeakTLSIsRefused(t *testing.T) {
	for _, test := range []struct {
		version, suite uint16
		want           bool
	}{
		{tls.VersionTLS13, tls.TLS_AES_128_GCM_SHA256, true},
		{tls.VersionTLS12, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, true},
		{tls.VersionTLS12, tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, true},
		{tls.VersionTLS12, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, false},
		{tls.VersionTLS12, tls.TLS_RSA_WITH_AES_128_GCM_SHA256, false},
		{tls.VersionTLS11, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, false},
	} {
		if isSecureEnough(&tls.ConnectionState{Version: test.version, CipherSuite: test.suite}) != test.want {
			t.Errorf("%s with %s is not %t", tls.VersionName(test.version), tls.CipherSuiteName(test.suite), test.want)
		}
	}
}
