package front

import (
	"bufio"
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/message"
)

// largeSize is more than the kernel buffers for a connection.
const largeSize = 12 << 20

var largeBody = make([]byte, largeSize)

type handlerFunc func(*message.Request, message.Responder) error

func (f handlerFunc) Serve(_ context.Context, request *message.Request, responder message.Responder) error {
	return f(request, responder)
}

func sendLarge(request *message.Request, responder message.Responder) error {
	if request.Header.Has("Upgrade") {
		client, err := responder.(message.Upgrader).Upgrade(nil)
		if err == nil {
			_, err = client.Write(largeBody)
		}

		return err
	}

	responder.Begin(http.StatusOK, nil, largeSize)

	return responder.Send([][]byte{largeBody})
}

// startTCP serves on loopback, and returns a function that connects. With a protocol for ALPN it uses TLS.
func startTCP(t *testing.T, handler message.Handler, limits Limits, protocol string) (*Server, func() net.Conn) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}

	listener := Listener{Listener: socket}

	if protocol != "" {
		source := httptest.NewTLSServer(nil)
		source.Close()
		listener.TLS = &tls.Config{Certificates: source.TLS.Certificates, NextProtos: []string{protocol}}
	}

	server := NewServer(handler, limits, new(counter.HTTP), slog.New(slog.DiscardHandler))
	server.Serve(listener)
	t.Cleanup(func() { server.Shutdown(context.Background()) })

	return server, func() net.Conn {
		client, err := net.Dial("tcp", socket.Addr().String())
		if err != nil {
			t.Fatal(err)
		}

		t.Cleanup(func() { client.Close() })
		client.SetDeadline(time.Now().Add(time.Minute))

		if protocol != "" {
			return tls.Client(client, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{protocol}})
		}

		return client
	}
}

// download is a way to fetch the large body.
type download struct {
	name, protocol, fields string
}

var downloads = []download{
	{"narrow", "", ""},
	{"general", "", "Content-Length: 0\r\n"},
	{"TLS", "http/1.1", ""},
	{"tunnel", "", "Connection: upgrade\r\nUpgrade: x\r\n"},
	{"HTTP2", "h2", ""},
}

func (d download) begin(t *testing.T, client net.Conn) io.Reader {
	if d.protocol == "h2" {
		// The connection has its TLS already.
		streams := &http.Transport{
			Protocols:   new(http.Protocols),
			DialContext: func(context.Context, string, string) (net.Conn, error) { return client, nil },
		}

		streams.Protocols.SetUnencryptedHTTP2(true)

		request, _ := http.NewRequest(http.MethodGet, "http://h/", nil)

		response, err := streams.RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}

		return response.Body
	}

	io.WriteString(client, "GET / HTTP/1.1\r\nHost: h\r\n"+d.fields+"\r\n")

	reader := bufio.NewReader(client)
	if _, err := http.ReadResponse(reader, nil); err != nil {
		t.Fatal(err)
	}

	return reader
}

func TestASteadyReaderIsNotCut(t *testing.T) {
	t.Parallel()

	limits := testLimits
	limits.StallTimeout = time.Second

	// The readers take turns, so that the test waits only once.
	var bodies []io.Reader

	for _, d := range downloads {
		_, connect := startTCP(t, handlerFunc(sendLarge), limits, d.protocol)
		bodies = append(bodies, d.begin(t, connect()))
	}

	// That is far less in a stall timeout than the kernel needs to wake a writer.
	const step, steps = 64 << 10, 25

	for range steps {
		for _, body := range bodies {
			io.CopyN(io.Discard, body, step)
		}

		time.Sleep(100 * time.Millisecond)
	}

	for i, body := range bodies {
		if _, err := io.CopyN(io.Discard, body, largeSize-step*steps); err != nil {
			t.Errorf("%s: %v", downloads[i].name, err)
		}
	}
}

func TestAReaderThatStopsIsCut(t *testing.T) {
	limits := testLimits
	limits.StallTimeout = 100 * time.Millisecond

	for _, d := range downloads {
		outcome := make(chan error, 1)

		_, connect := startTCP(t, handlerFunc(func(request *message.Request, responder message.Responder) error {
			err := sendLarge(request, responder)
			outcome <- err

			return err
		}), limits, d.protocol)

		d.begin(t, connect())

		if err := <-outcome; err == nil {
			t.Errorf("%s: the whole body was sent", d.name)
		}
	}
}

func TestASteadyUploadIsNotCut(t *testing.T) {
	t.Parallel()

	limits := testLimits
	limits.StallTimeout = time.Second
	_, address := startFront(t, limits)

	// net/http returns from a read only when the chunk has filled its buffer.
	client, reader := say(t, address, "PUT / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n19\r\n")

	for range 0x19 {
		time.Sleep(100 * time.Millisecond)
		io.WriteString(client, "x")
	}

	io.WriteString(client, "\r\n0\r\n\r\n")
	expectStatus(t, reader, http.StatusOK)
}

func TestClosingWithUnreadInputLosesNoOutput(t *testing.T) {
	for _, d := range downloads {
		server, connect := startTCP(t, handlerFunc(sendLarge), testLimits, d.protocol)
		client := connect()

		if d.protocol != "h2" {
			d.fields += "Connection: close\r\n"
		}

		body := d.begin(t, client)
		go server.Shutdown(context.Background())

		// HTTP/2 sends window updates by itself.
		for left := int64(largeSize); left > 0; left -= 256 << 10 {
			if d.protocol != "h2" {
				io.WriteString(client, strings.Repeat("x", 100))
			}

			if _, err := io.CopyN(io.Discard, body, 256<<10); err != nil {
				t.Fatalf("%s, with %d bytes to go: %v", d.name, left, err)
			}

			time.Sleep(time.Millisecond)
		}

		client.Close()
	}
}
