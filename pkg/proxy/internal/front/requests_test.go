package front

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pires/go-proxyproto"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

func TestAnAbsoluteTargetKeepsItsSpelling(t *testing.T) {
	_, address := startFront(t, testLimits)

	for line, want := range map[string]string{
		"GET http://o/a%2Fb|c?d|e": "GET o /a%2Fb|c?d|e ",
		"GET HTTP://o:81//a/../b?": "GET o:81 //a/../b? ",
		"GET http://o":             "GET o / ",
		"GET http://o?a=/b":        "GET o /?a=/b ",
		"OPTIONS http://o":         "OPTIONS o * ",
		"GET http://o/a#b":         "refused",
		"GET http://o?a#b":         "refused",
		"GET http://user@o/":       "refused",
		"GET http:///a":            "refused",
		"GET http:/a":              "refused",
		"GET ftp://o/a":            "refused",
	} {
		got := converse(t, address, []byte(line+" HTTP/1.1\r\nHost: h\r\n\r\n"), inputSize)
		if len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s gave %q, want %q", line, got, want)
		}
	}
}

// sendStream sends one HTTP/2 request with a DATA frame for each part, and waits for its end.
func sendStream(t *testing.T, client net.Conn, fields []string, parts []string) {
	var block bytes.Buffer

	encoder := hpack.NewEncoder(&block)

	for _, field := range append([]string{":method=PUT", ":scheme=http", ":authority=h"}, fields...) {
		name, value, _ := strings.Cut(field, "=")
		encoder.WriteField(hpack.HeaderField{Name: name, Value: value})
	}

	io.WriteString(client, http2.ClientPreface)

	framer := http2.NewFramer(client, client)
	framer.WriteSettings()
	framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: len(parts) == 0})

	for i, part := range parts {
		time.Sleep(10 * time.Millisecond)
		framer.WriteData(1, i == len(parts)-1, []byte(part))
	}

	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			t.Fatal(err)
		}

		if kind := frame.Header().Type; kind == http2.FrameHeaders || kind == http2.FrameRSTStream {
			return
		}
	}
}

func TestAMalformedStreamNeverReachesTheHandlerWhole(t *testing.T) {
	const path = ":path=/"

	for _, test := range []struct {
		fields, parts []string
		valid         bool
	}{
		{[]string{path, "content-length=2", "host=h", "cookie=a", "cookie="}, []string{"a", "b", ""}, true},
		{[]string{path, "content-length=0"}, []string{""}, true},
		{[]string{path, "content-length=0"}, nil, true},
		{[]string{path}, []string{"ab"}, true},
		{[]string{path, "content-length=2"}, nil, false},
		{[]string{path, "content-length=2"}, []string{"a"}, false},
		{[]string{path, "content-length=2"}, []string{"ab", "c"}, false},
		{[]string{path, "content-length=0"}, []string{"a"}, false},
		{[]string{path, "content-length=+2"}, []string{"ab"}, false},
		{[]string{path, "content-length=2", "content-length=3"}, []string{"ab"}, false},
		{[]string{path, "x= a"}, nil, false},
		{[]string{path, "x=a\t"}, nil, false},
		{[]string{path, "x=a\r\nb: c"}, nil, false},
		{[]string{path, "X=a"}, nil, false},
		{[]string{path, "x:y=a"}, nil, false},
		{[]string{path, "transfer-encoding=chunked"}, nil, false},
		{[]string{path, "te=gzip"}, nil, false},
		{[]string{path, "host=other"}, nil, false},
		{[]string{":path=http://other/"}, nil, false},
	} {
		whole := false

		server, connect := startTCP(t, handlerFunc(func(request *message.Request, responder message.Responder) (err error) {
			// A backend takes the request for whole once it has the announced bytes.
			if request.Body != nil {
				_, err = io.CopyN(io.Discard, request.Body, 2)
			}

			whole = err == nil
			responder.Begin(http.StatusOK, nil, 0)

			return err
		}), testLimits, "")

		client := connect()
		sendStream(t, client, test.fields, test.parts)
		client.Close()
		server.Shutdown(context.Background())

		if whole != test.valid {
			t.Errorf("%q with the body %q was whole: %t", test.fields, test.parts, whole)
		}
	}
}

func TestAProxyHeaderTellsTheScheme(t *testing.T) {
	listener, seen := listen(t, "front"), make(chan message.Request, 1)

	server := NewServer(handlerFunc(func(request *message.Request, _ message.Responder) error {
		seen <- *request
		return io.EOF
	}), testLimits, new(counter.HTTP), slog.New(slog.DiscardHandler))

	server.Serve(Listener{Listener: listener, ExpectsProxy: func(netip.Addr) bool { return true }})
	t.Cleanup(func() { server.Shutdown(context.Background()) })

	client := &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7), Port: 1}

	for flags, want := range []string{"http", "https"} {
		header := proxyproto.HeaderProxyFromAddrs(2, client, client)
		header.SetTLVs([]proxyproto.TLV{{Type: proxyproto.PP2_TYPE_SSL, Value: []byte{byte(flags), 0, 0, 0, 0}}})
		text, _ := header.Format()

		say(t, listener.Addr(), string(text)+plainGet)

		if request := <-seen; request.Scheme != want || request.Relayed != (want == "http") || request.Peer.String() != "192.0.2.7" {
			t.Errorf("the SSL flags %d gave %+v", flags, request)
		}
	}
}

func TestQuietConnectionsMakeRoomForNewOnes(t *testing.T) {
	for _, protocol := range []string{"", "http/1.1"} {
		limits := testLimits
		limits.Memory = budget.New(func() int64 { return 10_000_000 })

		// This leaves connections 250 kB of their part.
		others := limits.Memory.NewClaim()
		others.Add(budget.Connection, 5_750_000)

		server, connect := startTCP(t, mirror{}, limits, protocol)

		for server.counters.Refused.Load()+server.counters.Overloads.Load() == 0 && server.counters.Accepted.Load() < 60 {
			client := connect()
			io.WriteString(client, plainGet)
			client.Read(make([]byte, 1))
		}

		time.Sleep(minIdleTime)

		client := connect()
		io.WriteString(client, plainGet)
		expectStatus(t, bufio.NewReader(client), http.StatusOK)
	}
}
