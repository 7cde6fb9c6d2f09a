package front

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

const (
	// maxRefusals bounds the connections that are being told of max_connections.
	maxRefusals = 64

	lingerTime  = 500 * time.Millisecond
	lingerBytes = 16 << 20
)

// turnAway says why where that is cheap, and otherwise just closes.
func (s *Server) turnAway(socket net.Conn, listener *Listener) {
	if listener.TLS != nil || len(s.refusals) == cap(s.refusals) {
		socket.Close()
		return
	}

	s.refusals <- struct{}{}

	go func() {
		// Some clients discard a response that comes before their request.
		socket.SetReadDeadline(time.Now().Add(lingerTime))
		socket.Read(make([]byte, 1))

		refuse(socket, http.StatusServiceUnavailable)
		socket.Close()
		<-s.refusals
	}()
}

func (c *connection) refuseWith(status int) step {
	c.refusal = status
	return hangUp
}

// refuse answers for a connection that is about to be closed.
func refuse(stream net.Conn, status int) {
	text := fmt.Sprintf("%d %s", status, http.StatusText(status))

	stream.SetWriteDeadline(time.Now().Add(lingerTime))
	fmt.Fprintf(stream, "HTTP/1.1 %s\r\nContent-Type: text/plain; charset=utf-8\r\nCache-Status: mse\r\n"+
		"Content-Length: %d\r\nConnection: close\r\n\r\n%[1]s\n", text, len(text)+1)

	linger(stream)
}

// linger ends the output and discards input for a moment. To close with input
// unread would reset the connection, and the client might lose the response.
func linger(stream net.Conn) {
	closeWrite(stream)
	stream.SetReadDeadline(time.Now().Add(lingerTime))
	io.CopyN(io.Discard, stream, lingerBytes)
}

func closeWrite(stream net.Conn) error {
	if half, ok := stream.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}

	return nil
}
