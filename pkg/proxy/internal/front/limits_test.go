package front

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

// say sends text, and leaves the connection open.
func say(t *testing.T, address net.Addr, text string) (net.Conn, *bufio.Reader) {
	socket, err := net.Dial("unix", address.String())
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { socket.Close() })
	socket.SetDeadline(time.Now().Add(30 * time.Second))
	io.WriteString(socket, text)

	return socket, bufio.NewReader(socket)
}

func expectStatus(t *testing.T, reader *bufio.Reader, want int) {
	t.Helper()

	response, err := http.ReadResponse(reader, nil)
	if err != nil || response.StatusCode != want {
		t.Fatalf("got %v, %v; want status %d", response, err, want)
	}

	io.Copy(io.Discard, response.Body)
}

func TestBadHeadsAreRefusedWithoutWaitingForMore(t *testing.T) {
	_, address := startFront(t, testLimits)
	long := strings.Repeat("x", testLimits.MaxHeaderSize)

	for text, want := range map[string]int{
		"GET /" + long:                http.StatusRequestURITooLong,
		"GET / HTTP/1.1\r\nX:" + long: http.StatusRequestHeaderFieldsTooLarge,
		"GET / HTTP/1.1\r\n" + strings.Repeat("a:\r\n", maxFields+1): http.StatusRequestHeaderFieldsTooLarge,
		"hello\n":      http.StatusBadRequest,
		"\x16\x03\x01": http.StatusBadRequest,
		"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n":                                 http.StatusBadRequest,
		"POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n": http.StatusBadRequest,
	} {
		socket, reader := say(t, address, text)
		expectStatus(t, reader, want)
		socket.Close()
	}
}

func TestSlowAndIdleClientsAreDropped(t *testing.T) {
	limits := testLimits
	limits.HeaderTimeout, limits.IdleTimeout, limits.StallTimeout = time.Second, 50*time.Millisecond, 50*time.Millisecond
	_, address := startFront(t, limits)

	_, slowHead := say(t, address, "GET / HTTP/1.1\r\nHost:")
	_, slowBody := say(t, address, "POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 2\r\n\r\na")
	_, silent := say(t, address, "")
	_, idle := say(t, address, plainGet)

	expectStatus(t, slowHead, http.StatusRequestTimeout)
	expectStatus(t, idle, http.StatusOK)

	for _, reader := range []*bufio.Reader{slowHead, slowBody, silent, idle} {
		if _, err := reader.ReadByte(); err != io.EOF {
			t.Errorf("the connection did not end: %v", err)
		}
	}
}

func TestAClientThatNeverReadsIsDropped(t *testing.T) {
	limits := testLimits
	limits.StallTimeout = 50 * time.Millisecond
	_, address := startFront(t, limits)

	socket, _ := say(t, address, "")

	var err error
	for err == nil {
		_, err = io.WriteString(socket, plainGet)
	}

	if timeout, ok := err.(net.Error); ok && timeout.Timeout() {
		t.Error("the server kept waiting")
	}
}

func TestOneConnectionTooManyIsTold(t *testing.T) {
	limits := testLimits
	limits.MaxConnections = 1
	_, address := startFront(t, limits)

	_, first := say(t, address, plainGet)
	expectStatus(t, first, http.StatusOK)

	_, second := say(t, address, plainGet)
	expectStatus(t, second, http.StatusServiceUnavailable)
}
