package front

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/message"
)

var testLimits = Limits{
	MaxHeaderSize: 64 << 10, MaxConnections: 100, HeaderTimeout: time.Minute, IdleTimeout: time.Minute, StallTimeout: time.Minute,
}

// mirror answers with all that it was told of the request.
type mirror struct{}

func (mirror) Serve(_ context.Context, request *message.Request, responder message.Responder) error {
	header := http.Header{}
	for _, field := range request.Header {
		header.Add(field.Name, field.Value)
	}

	seen := fmt.Sprintf("%s %s %s %s %q", request.Method, request.Host, request.Target, request.Protocol, header)

	if request.Body != nil {
		body, err := io.ReadAll(request.Body)
		if err != nil {
			return err
		}

		seen += fmt.Sprintf(" %q", body)
	}

	length := int64(len(seen))
	if strings.Contains(request.Target, "stream") {
		length = message.UnknownLength
	}

	responder.Begin(http.StatusOK, message.Header{{Name: "X-Seen", Value: fmt.Sprintf("%q", seen)}}, length)

	if request.Method == http.MethodHead {
		return responder.Send(nil)
	}

	return responder.Send([][]byte{[]byte(seen[:1]), []byte(seen[1:])})
}

func listen(t testing.TB, name string) net.Listener {
	listener, err := net.Listen("unix", filepath.Join(t.TempDir(), name))
	if err != nil {
		t.Fatal(err)
	}

	return listener
}

func startFront(t testing.TB, limits Limits) (*Server, net.Addr) {
	listener := listen(t, "front")
	server := NewServer(mirror{}, limits, new(counter.HTTP), slog.New(slog.DiscardHandler))
	server.Serve(Listener{Listener: listener})
	t.Cleanup(func() { server.Shutdown(context.Background()) })

	return server, listener.Addr()
}

// startReference has net/http alone own its connections.
func startReference(t testing.TB) net.Addr {
	listener := listen(t, "reference")
	adapter := NewServer(mirror{}, testLimits, new(counter.HTTP), slog.New(slog.DiscardHandler))

	server := adapter.newGeneralServer()
	server.ConnState = nil
	server.ConnContext = func(ctx context.Context, socket net.Conn) context.Context {
		owner := newConnection(adapter, socket)
		socket.SetWriteDeadline(time.Time{})

		return context.WithValue(ctx, streamKey{}, &http1Conn{Conn: socket, owner: owner})
	}

	go server.Serve(listener)
	t.Cleanup(func() { server.Close() })

	return listener.Addr()
}

// converse sends input in parts of a size, and describes each response.
func converse(t testing.TB, address net.Addr, input []byte, partSize int) []string {
	socket, err := net.Dial("unix", address.String())
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()

	go func() {
		for part := range slices.Chunk(input, partSize) {
			socket.Write(part)
		}

		socket.(*net.UnixConn).CloseWrite()
	}()

	socket.SetReadDeadline(time.Now().Add(time.Minute))

	output, err := io.ReadAll(socket)
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() {
		t.Fatalf("the connection hangs after %q", output)
	}

	return describeResponses(bufio.NewReader(bytes.NewReader(output)))
}

func describeResponses(reader *bufio.Reader) []string {
	var responses []string

	for {
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			return responses
		}

		seen := response.Header.Get("X-Seen")

		switch {
		case response.StatusCode >= http.StatusBadRequest:
			return append(responses, "refused")
		case strings.HasPrefix(seen, `"HEAD `):
			responses = append(responses, seen+response.Header.Get("Content-Length"))
		default:
			body, err := io.ReadAll(response.Body)
			responses = append(responses, fmt.Sprint(response.StatusCode, response.Header, response.Close, string(body), err))
		}
	}
}

// divergesOnPurpose finds the inputs on which the front is meant to differ: it
// speaks HTTP/2, refuses ambiguous framing, and is careful between requests.
func divergesOnPurpose(input string) bool {
	lower := strings.ToLower(input)
	coded := strings.Contains(lower, "transfer-encoding")

	return hasOddBoundary(input) || strings.Contains(input, "PRI *") ||
		coded && (strings.Contains(lower, "content-length") || strings.Contains(input, "HTTP/1.0"))
}

// hasOddBoundary finds an empty line before a request, which the front skips,
// and a chunked body that ends without CRLF, after which it takes no other request.
func hasOddBoundary(input string) bool {
	source := strings.NewReader(input)

	for reader := bufio.NewReader(source); ; {
		if next, _ := reader.Peek(1); bytes.ContainsAny(next, "\r\n") {
			return true
		}

		request, err := http.ReadRequest(reader)
		if err == nil {
			_, err = io.Copy(io.Discard, request.Body)
		}

		if err != nil {
			return false
		}

		used := input[:len(input)-source.Len()-reader.Buffered()]
		if request.ContentLength == message.UnknownLength && !strings.HasSuffix(used, "\r\n\r\n") {
			return true
		}
	}
}

const plainGet = "GET /a?b=%20 HTTP/1.1\r\nHost: h\r\nAccept: x \r\naccept:y\r\n\r\n"

var conversations = []string{
	plainGet,
	"HEAD /stream HTTP/1.1\r\nhost: h\r\nConnection: Keep-Alive\r\n\r\nGET /stream HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n",
	"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 4\r\n\r\na\nbc",
	"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\na",
	"PUT / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n3\r\na\nb\r\n0\r\nT: 1\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nContent-Length: 5\r\n\r\nGET /",
	"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
	"GET http://other/x HTTP/1.1\nHost: h\nX: a\n b\n\n",
	"OPTIONS * HTTP/1.1\r\nHost: h\r\nPragma: no-cache\r\n\r\n",
	"GET /a#b HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET /%zz HTTP/1.1\r\nHost: h\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nX : a\r\n\r\n",
	"GET / HTTP/1.1\r\nHost: h\r\nX: " + strings.Repeat("x", 2*inputSize) + "\r\n\r\n",
}

// FuzzPathsAgree holds the front to what net/http alone makes of the same bytes:
// the same requests, responses and refusals, and so the same end to each request.
func FuzzPathsAgree(f *testing.F) {
	for _, conversation := range conversations {
		f.Add(conversation+plainGet+conversation, uint16(0))
		f.Add(plainGet+conversation+plainGet, uint16(7))
	}

	_, front := startFront(f, testLimits)
	reference := startReference(f)

	f.Fuzz(func(t *testing.T, input string, partSize uint16) {
		if divergesOnPurpose(input) || len(input) > testLimits.MaxHeaderSize || strings.Count(input, "\n") > maxFields {
			t.Skip()
		}

		want := converse(t, reference, []byte(input), len(input)+1)
		got := converse(t, front, []byte(input), int(partSize-1)+1)

		// A head that the client never finished may be refused or just dropped.
		if finished := strings.HasSuffix(input, "\n\r\n") && !strings.Contains(strings.ToLower(input), "content-length"); !finished {
			got, want = withoutRefusal(got), withoutRefusal(want)
		}

		if !slices.Equal(got, want) {
			t.Errorf("for %q\nthe front: %q\n net/http: %q", input, got, want)
		}
	})
}

func withoutRefusal(responses []string) []string {
	return slices.DeleteFunc(responses, func(response string) bool { return response == "refused" })
}

func TestTheConnectionReturnsToTheNarrowPath(t *testing.T) {
	server, address := startFront(t, testLimits)
	input := strings.Repeat(plainGet+conversations[3]+"\r\n"+plainGet+conversations[5], 10)

	if responses := converse(t, address, []byte(input), len(input)); len(responses) != 40 || slices.Contains(responses, "refused") {
		t.Errorf("responses: %q", responses)
	}

	if general := server.counters.GeneralRequests.Load(); general != 20 {
		t.Errorf("net/http had %d requests, want the 20 with a body", general)
	}
}

func TestABodyIsNeverTakenForARequest(t *testing.T) {
	_, address := startFront(t, testLimits)

	for _, trailer := range []string{"\n", "T: 1\n\n", "T: 1\r\n\n", "T: 1\n\r\n"} {
		for _, method := range []string{"POST", "not a method"} {
			first := "POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n" + trailer
			second := fmt.Sprintf("%s / HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n%s", method, len(plainGet), plainGet)

			responses := converse(t, address, []byte(first+second), inputSize)
			if len(responses) != 2 || responses[1] != "refused" {
				t.Errorf("after the trailer %q: %q", trailer, responses)
			}
		}
	}
}
