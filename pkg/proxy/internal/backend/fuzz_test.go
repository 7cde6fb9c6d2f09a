package backend

import (
	"bufio"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
)

// parsedResponse is all that the parser makes of the bytes from an origin.
type parsedResponse struct {
	status   int
	header   message.Header
	length   int64
	body     string
	reusable bool
	rest     string // the bytes after the response, which would be taken for the next one
}

func parseOriginBytes(method string, source io.Reader) (parsedResponse, error) {
	connection := &conn{server: &server{record: new(record)}, reader: bufio.NewReaderSize(source, readBufferSize)}
	response := &Response{conn: connection}

	request := new(Request)
	request.Method = method

	if err := connection.receive(request, response); err != nil {
		return parsedResponse{}, err
	}

	body, err := io.ReadAll(response)
	rest, _ := io.ReadAll(connection.reader)

	// A missing Date is filled in from the clock, which differs between two parses.
	response.Header.Delete("Date")

	return parsedResponse{response.Status, response.Header, response.Length, string(body), response.reusable, string(rest)}, err
}

// FuzzResponse feeds arbitrary bytes to the parser of origin responses. Whatever it accepts must be safe to
// forward, must not depend on how the bytes arrive, and must end where net/http says that it ends.
func FuzzResponse(f *testing.F) {
	for _, wire := range []string{
		"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nETag: \"a\"\r\n\r\nhelloHTTP/1.1",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;x=y\r\nhe\r\n3\r\nllo\r\n0\r\nTrailer: a\r\n\r\n",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 3\r\n\r\n1\r\na\r\n0\r\n\r\n",
		"HTTP/1.1 200 OK\nContent-Length: 2, 2\nFolded: a\n\tb\nSpaced : c\n\nok",
		"HTTP/1.0 200 OK\r\nConnection: keep-alive, X-Hop\r\nX-Hop: 1\r\nContent-Length: 2\r\n\r\nok",
		"HTTP/1.0 200 OK\r\n\r\nuntil the connection closes",
		"HTTP/1.1 206 Partial Content\r\nContent-Range: bytes 2-3/10\r\n\r\nab",
		"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n",
		"HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n",
		"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n\r\n",
	} {
		f.Add(wire, false)
		f.Add(wire, true)
	}

	f.Fuzz(func(t *testing.T, wire string, afterHEAD bool) {
		method := http.MethodGet
		if afterHEAD {
			method = http.MethodHead
		}

		whole, err := parseOriginBytes(method, strings.NewReader(wire))
		trickled, trickledErr := parseOriginBytes(method, iotest.OneByteReader(strings.NewReader(wire)))

		if (err == nil) != (trickledErr == nil) || err == nil && !reflect.DeepEqual(whole, trickled) {
			t.Fatalf("at once: %+v, %v\nbyte by byte: %+v, %v", whole, err, trickled, trickledErr)
		}

		if err != nil {
			return
		}

		checkForwardable(t, method, whole)

		if whole.reusable {
			checkAgainstNetHTTP(t, method, wire, whole)
		}
	})
}

func checkForwardable(t *testing.T, method string, got parsedResponse) {
	if got.status < http.StatusOK || got.status > 999 {
		t.Errorf("the final status is %d", got.status)
	}

	for _, field := range got.header {
		if !httpguts.ValidHeaderFieldName(field.Name) || !httpguts.ValidHeaderFieldValue(field.Value) {
			t.Errorf("accepted the field %q", field)
		}
	}

	for _, name := range []string{"Content-Length", "Transfer-Encoding", "Connection"} {
		if got.header.Has(name) {
			t.Errorf("%s is still in the header", name)
		}
	}

	if method == http.MethodGet && got.length != message.UnknownLength && got.length != int64(len(got.body)) {
		t.Errorf("a body of %d bytes passed for a whole one of %d", len(got.body), got.length)
	}
}

// checkAgainstNetHTTP compares the framing with a second parser's. If the two disagreed on a connection that
// is reused, part of one response could be taken for the next. Where net/http is stricter, it has no say.
func checkAgainstNetHTTP(t *testing.T, method, wire string, got parsedResponse) {
	reader := bufio.NewReader(strings.NewReader(wire))

	response, err := http.ReadResponse(reader, &http.Request{Method: method})
	for err == nil && response.StatusCode < http.StatusOK {
		response, err = http.ReadResponse(reader, &http.Request{Method: method})
	}

	if err != nil {
		return
	}

	// net/http does not repair "Content-Length :", so it cannot frame such a response.
	for name := range response.Header {
		if !httpguts.ValidHeaderFieldName(name) {
			return
		}
	}

	body, err := io.ReadAll(response.Body)
	rest, _ := io.ReadAll(reader)

	if err == nil && (response.StatusCode != got.status || string(body) != got.body || string(rest) != got.rest) {
		t.Errorf("got %+v, but net/http reads status %d, body %q and then %q", got, response.StatusCode, body, rest)
	}
}
