package h2

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

type handlerFunc func(context.Context, *message.Request, message.Responder) error

func (f handlerFunc) Serve(ctx context.Context, request *message.Request, responder message.Responder) error {
	return f(ctx, request, responder)
}

// pattern is the content of every body. Its period is a prime, so that a misplaced frame shows.
var pattern = func() []byte {
	content := make([]byte, 4<<20)
	for i := range content {
		content[i] = byte(i % 251)
	}

	return content
}()

// site answers /N with N bytes, /wait when its context ends, and /echo with the request's body.
func site(ctx context.Context, request *message.Request, responder message.Responder) error {
	switch request.Path() {
	case "/wait":
		<-ctx.Done()
		return ctx.Err()
	case "/echo":
		body, err := io.ReadAll(request.Body)
		if err != nil {
			return err
		}

		responder.Begin(http.StatusOK, nil, message.UnknownLength)

		return responder.Send([][]byte{body})
	}

	size, _ := strconv.Atoi(request.Path()[1:])
	responder.Begin(http.StatusOK, nil, int64(size))

	return responder.Send([][]byte{pattern[:size/3], nil, pattern[size/3 : size]})
}

type plainOwner struct{}

func (plainOwner) Describe(*message.Request) {}
func (plainOwner) BeginWork() bool           { return true }
func (plainOwner) EndWork(time.Time)         {}
func (plainOwner) NoteRefusal(int)           {}
func (plainOwner) NoteOverload()             {}

func (plainOwner) AdmitResponse(memory *budget.Claim, headSize int, _ int64) bool {
	return memory.Add(budget.Download, int64(headSize))
}

type server struct {
	address net.Addr
	stop    context.CancelFunc
}

func listen(t testing.TB) net.Listener {
	listener, err := net.Listen("unix", filepath.Join(t.TempDir(), "s"))
	if err != nil {
		t.Fatal(err)
	}

	return listener
}

// start serves until the test ends. It then checks that every connection ends and releases its memory.
func start(t testing.TB, handler handlerFunc, changes ...func(*Config)) *server {
	return startOn(t, listen(t), handler, changes...)
}

func startOn(t testing.TB, listener net.Listener, handler handlerFunc, changes ...func(*Config)) *server {
	config := &Config{
		Handler: handler, Logger: slog.New(slog.DiscardHandler), Memory: budget.New(func() int64 { return 1 << 30 }),
		MaxHeaderSize: 64 << 10, MaxFields: 1000, HeaderTimeout: time.Minute, IdleTimeout: time.Minute, StallTimeout: time.Minute,
	}

	for _, change := range changes {
		change(config)
	}

	var running sync.WaitGroup

	ctx, stop := context.WithCancel(context.Background())

	running.Go(func() {
		for plain, err := listener.Accept(); err == nil; plain, err = listener.Accept() {
			conn := socket.NewConn(plain, config.StallTimeout)
			outbox := socket.NewOutbox(conn)

			running.Go(func() {
				conn.Linger(Serve(ctx, config, plainOwner{}, Transport{Socket: conn, Outbox: outbox, Input: conn, Output: outbox}))
				conn.Close()
			})
		}
	})

	t.Cleanup(func() {
		listener.Close()
		stop()
		running.Wait()

		if used := config.Memory.Used(); used != 0 {
			t.Errorf("%d bytes are still claimed", used)
		}
	})

	return &server{listener.Addr(), stop}
}

func (s *server) connect() (net.Conn, error) {
	return net.Dial(s.address.Network(), s.address.String())
}

// goClient returns net/http's client.
func (s *server) goClient(t testing.TB) *http.Client {
	transport := &http.Transport{
		Protocols:             new(http.Protocols),
		ExpectContinueTimeout: time.Hour,
		DialContext:           func(context.Context, string, string) (net.Conn, error) { return s.connect() },
	}

	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)

	return &http.Client{Transport: transport, Timeout: time.Minute}
}

// client speaks in frames.
type client struct {
	*http2.Framer
	t    testing.TB
	conn net.Conn

	block   bytes.Buffer
	encoder *hpack.Encoder
}

func (s *server) dial(t testing.TB, settings ...http2.Setting) *client {
	conn, err := s.connect()
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(time.Minute))
	io.WriteString(conn, http2.ClientPreface)

	c := &client{Framer: http2.NewFramer(conn, conn), t: t, conn: conn}
	c.encoder = hpack.NewEncoder(&c.block)
	c.AllowIllegalWrites, c.ReadMetaHeaders = true, hpack.NewDecoder(headerTableSize, nil)
	c.WriteSettings(settings...)

	return c
}

func window(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

// head sends fields that are written as name=value.
func (c *client) head(id uint32, endsStream bool, fields ...string) {
	c.block.Reset()

	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		c.encoder.WriteField(hpack.HeaderField{Name: name, Value: value})
	}

	first := c.block.Next(maxFrameSize)
	c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: first, EndStream: endsStream, EndHeaders: c.block.Len() == 0})

	for c.block.Len() > 0 {
		next := c.block.Next(maxFrameSize)
		c.WriteContinuation(id, c.block.Len() == 0, next)
	}
}

func fieldsOf(method, path string, more ...string) []string {
	return append([]string{":method=" + method, ":scheme=http", ":authority=h", ":path=" + path}, more...)
}

func (c *client) get(id uint32, path string, more ...string) {
	c.head(id, true, fieldsOf("GET", path, more...)...)
}

func (c *client) post(id uint32, path string, more ...string) {
	c.head(id, false, fieldsOf("POST", path, more...)...)
}

// next describes the next frame that is not about settings or windows.
func (c *client) next() string {
	for {
		frame, err := c.ReadFrame()
		if timeout, ok := err.(net.Error); ok && timeout.Timeout() {
			c.t.Fatal("the server is silent")
		} else if err != nil {
			return "closed"
		}

		id, end := frame.Header().StreamID, ""
		if frame.Header().Flags.Has(http2.FlagDataEndStream) {
			end = " end"
		}

		switch frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			return fmt.Sprintf("%d: status %s%s", id, frame.PseudoValue("status"), end)
		case *http2.DataFrame:
			return fmt.Sprintf("%d: data %d%s", id, len(frame.Data()), end)
		case *http2.RSTStreamFrame:
			return fmt.Sprintf("%d: %v", id, frame.ErrCode)
		case *http2.GoAwayFrame:
			return fmt.Sprintf("goaway %d %v", frame.LastStreamID, frame.ErrCode)
		case *http2.PingFrame:
			return "ping"
		}
	}
}

func (c *client) expect(frames ...string) {
	c.t.Helper()

	for _, want := range frames {
		if got := c.next(); got != want {
			c.t.Fatalf("got %q, want %q", got, want)
		}
	}
}

// skipTo reads up to a frame whose description ends in that way.
func (c *client) skipTo(suffix string) {
	c.t.Helper()

	for got := c.next(); !strings.HasSuffix(got, suffix); got = c.next() {
		if got == "closed" {
			c.t.Fatalf("the connection ended without %q", suffix)
		}
	}
}

// expectNothing shows that the server has acted on all frames so far, and has sent nothing more.
func (c *client) expectNothing() {
	c.t.Helper()
	c.WritePing(false, [8]byte{})
	c.expect("ping")
}
