package front

import (
	"fmt"
	"io"
	"net/http"
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/socket"
)

const (
	// A refused connection holds a descriptor while it waits for its 503. So only one may wait for every
	// refusalShare of max_connections, and at most maxRefusals.
	maxRefusals  = 64
	refusalShare = 4

	// requestWait is how long a refused connection is given to send its request.
	requestWait = 500 * time.Millisecond
)

// refuseConnection sends a 503 and closes. A TLS client gets no answer, because that would cost a
// handshake.
func (s *Server) refuseConnection(client *socket.Conn, listener *Listener) {
	if listener.TLS != nil {
		client.Close()
		return
	}

	s.countRefusal(http.StatusServiceUnavailable)

	select {
	case s.refusals <- struct{}{}:
	default:
		// Too many are waiting already. Discard the input, because closing with unread input sends a
		// reset, which can destroy the 503.
		io.CopyN(io.Discard, client, int64(client.Unread()))
		client.Write(refusalResponse(http.StatusServiceUnavailable))
		client.Close()

		return
	}

	go func() {
		// Some clients discard a response that comes before their request.
		client.SetReadDeadline(time.Now().Add(requestWait))
		client.Read(make([]byte, 1))

		client.Write(refusalResponse(http.StatusServiceUnavailable))
		client.Linger(true)
		client.Close()
		<-s.refusals
	}()
}

func (c *connection) refuseWith(status int) step {
	c.refusal = status
	c.server.countRefusal(status)

	return closeConnection
}

// countRefusal counts a response to a request that never reached the handler, which counts the others.
func (s *Server) countRefusal(status int) {
	s.counters.Responses.Add(counter.NewStripe(), status)
}

// refusalResponse returns an error response for a connection that is about to be closed.
func refusalResponse(status int) []byte {
	text := fmt.Sprintf("%d %s", status, http.StatusText(status))

	return fmt.Appendf(nil, "HTTP/1.1 %s\r\nContent-Type: text/plain; charset=utf-8\r\nCache-Status: mse\r\n"+
		"Content-Length: %d\r\nConnection: close\r\n\r\n%[1]s\n", text, len(text)+1)
}
