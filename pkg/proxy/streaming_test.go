package proxy_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

func expect(t *testing.T, reader io.Reader, want string) {
	t.Helper()

	got := make([]byte, len(want))
	if _, err := io.ReadFull(reader, got); err != nil || string(got) != want {
		t.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

func readResponse(t *testing.T, reader *bufio.Reader, status int) *http.Response {
	t.Helper()

	response, err := http.ReadResponse(reader, nil)
	if err != nil || response.StatusCode != status {
		t.Fatalf("got %v, %v; want status %d", response, err, status)
	}

	return response
}

func TestAnUpgradePassesThrough(t *testing.T) {
	socket := dial(t, start(t, func(writer http.ResponseWriter, request *http.Request) {
		client, buffered, _ := http.NewResponseController(writer).Hijack()
		defer client.Close()

		io.WriteString(client, "HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: "+request.Header.Get("Upgrade")+"\r\n\r\nhello ")
		io.Copy(client, buffered)
		io.WriteString(client, " bye")
	}, ""))

	reader := bufio.NewReader(socket)
	io.WriteString(socket, "GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nearly")

	if protocol := readResponse(t, reader, http.StatusSwitchingProtocols).Header.Get("Upgrade"); protocol != "websocket" {
		t.Errorf("the protocol is %q", protocol)
	}

	expect(t, reader, "hello early")
	io.WriteString(socket, "late\n\x00")
	expect(t, reader, "late\n\x00")
	socket.(*net.TCPConn).CloseWrite()
	expect(t, reader, " bye")
}

func TestBodiesStreamBothWaysAtOnce(t *testing.T) {
	socket := dial(t, start(t, func(writer http.ResponseWriter, request *http.Request) {
		control := http.NewResponseController(writer)
		control.EnableFullDuplex()

		for lines := bufio.NewScanner(request.Body); lines.Scan(); control.Flush() {
			writer.Write(lines.Bytes())
		}
	}, ""))

	io.WriteString(socket, "POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n4\r\none\n\r\n")
	response := readResponse(t, bufio.NewReader(socket), http.StatusOK)
	expect(t, response.Body, "one")

	io.WriteString(socket, "4\r\ntwo\n\r\n0\r\n\r\n")
	expect(t, response.Body, "two")
}

func TestAnOriginMayRefuseAnUploadEarly(t *testing.T) {
	socket := dial(t, start(t, func(writer http.ResponseWriter, _ *http.Request) {
		writer.WriteHeader(http.StatusRequestEntityTooLarge)
	}, ""))

	reader := bufio.NewReader(socket)
	io.WriteString(socket, "PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 1000000000\r\n\r\nstart")
	readResponse(t, reader, http.StatusRequestEntityTooLarge)

	if _, err := reader.ReadByte(); err != io.EOF {
		t.Errorf("the connection did not end: %v", err)
	}
}

func TestAClientThatShutsItsSideIsStillAnswered(t *testing.T) {
	socket := dial(t, start(t, func(writer http.ResponseWriter, _ *http.Request) {
		time.Sleep(20 * time.Millisecond)
	}, ""))

	io.WriteString(socket, "GET / HTTP/1.1\r\nHost: h\r\n\r\nDELETE / HTTP/1.1\r\nHost: h\r\n\r\n")
	socket.(*net.TCPConn).CloseWrite()

	reader := bufio.NewReader(socket)
	readResponse(t, reader, http.StatusOK)
	readResponse(t, reader, http.StatusOK)
}

func TestEarlyHintsArePassedOnButNotStored(t *testing.T) {
	socket := dial(t, start(t, func(writer http.ResponseWriter, _ *http.Request) {
		writer.Header().Set("Link", "</a.css>; rel=preload")
		writer.WriteHeader(http.StatusEarlyHints)
		writer.Header().Del("Link")
		writer.Header().Set("Cache-Control", "max-age=600")
	}, ""))

	reader := bufio.NewReader(socket)
	io.WriteString(socket, strings.Repeat("GET / HTTP/1.1\r\nHost: h\r\n\r\n", 2))

	if readResponse(t, reader, http.StatusEarlyHints).Header.Get("Link") == "" {
		t.Error("the hint is empty")
	}

	readResponse(t, reader, http.StatusOK)

	if hit := readResponse(t, reader, http.StatusOK).Header; hit.Get("Link") != "" || hit.Get("Age") == "" {
		t.Errorf("the second response has %v", hit)
	}
}

func TestATruncatedBodyLooksSoToHTTP10(t *testing.T) {
	seen := make(chan struct{})
	socket := dial(t, start(t, func(writer http.ResponseWriter, _ *http.Request) {
		writer.Header().Set("Cache-Control", "max-age=600")
		io.WriteString(writer, "start")
		http.NewResponseController(writer).Flush()
		<-seen
		panic(http.ErrAbortHandler)
	}, ""))

	io.WriteString(socket, "GET / HTTP/1.0\r\n\r\n")
	response := readResponse(t, bufio.NewReader(socket), http.StatusOK)
	expect(t, response.Body, "start")
	close(seen)

	if _, err := io.ReadAll(response.Body); err == nil {
		t.Error("the body seemed complete")
	}
}

func TestABodyThatAStopCutsOffLooksSoToHTTP10(t *testing.T) {
	server := start(t, func(writer http.ResponseWriter, request *http.Request) {
		io.WriteString(writer, "start")
		http.NewResponseController(writer).Flush()

		// The body outruns a client that has stopped reading.
		for block := make([]byte, 1<<20); request.Context().Err() == nil; {
			writer.Write(block)
		}
	}, "")

	socket := dial(t, server)
	io.WriteString(socket, "GET / HTTP/1.0\r\n\r\n")
	response := readResponse(t, bufio.NewReader(socket), http.StatusOK)
	expect(t, response.Body, "start")

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()

	server.Shutdown(ctx)

	if _, err := io.Copy(io.Discard, response.Body); err == nil {
		t.Error("the body seemed complete")
	}
}

func TestABodyWithoutALengthArrivesWholeInHTTP10(t *testing.T) {
	const size = 4 << 20

	socket := dial(t, start(t, func(writer http.ResponseWriter, _ *http.Request) {
		writer.Write(make([]byte, size))
	}, ""))

	io.WriteString(socket, "GET / HTTP/1.0\r\n\r\n")

	if got, err := io.Copy(io.Discard, readResponse(t, bufio.NewReader(socket), http.StatusOK).Body); got != size || err != nil {
		t.Errorf("got %d bytes, %v", got, err)
	}
}

func TestARequestThatPassesDoesNotHoldUpTheFetchThatItLeft(t *testing.T) {
	ended := make(chan struct{})

	socket := dial(t, start(t, func(writer http.ResponseWriter, request *http.Request) {
		if request.Header.Get("Accept-Encoding") == "" {
			select {
			case <-ended:
			case <-request.Context().Done():
			}

			return
		}

		defer close(ended)

		// A body too large to store moves at the speed of its slowest reader, and ends with its last.
		writer.Header().Set("Cache-Control", "max-age=600, no-transform")
		writer.Header().Set("Content-Encoding", "gzip")

		for block := make([]byte, 1<<20); request.Context().Err() == nil; {
			writer.Write(block)
		}
	}, ""))

	io.WriteString(socket, "GET / HTTP/1.1\r\nHost: h\r\n\r\n")
	readResponse(t, bufio.NewReader(socket), http.StatusOK)
}
