package front

import (
	"fmt"
	"io"
	"net/http"
	"time"

	"mse/pkg/proxy/internal/socket"
)

const (
	// The connections that wait to be told of max_connections take descriptors too. There
	// is one for each refusalShare that are admitted, up to maxRefusals.
	maxRefusals  = 64
	refusalShare = 4

	requestWait = 500 * time.Millisecond
)

// turnAway says why where that is cheap, and otherwise just closes.
func (s *Server) turnAway(client *socket.Conn, listener *Listener) {
	if listener.TLS != nil {
		client.Close()
		return
	}

	select {
	case s.refusals <- struct{}{}:
	default:
		// With no room to wait, discard what has arrived so that the close is no reset.
		io.CopyN(io.Discard, client, int64(client.Unread()))
		refuse(client, http.StatusServiceUnavailable)
		client.Close()

		return
	}

	go func() {
		// Some clients discard a response that comes before their request.
		client.SetReadDeadline(time.Now().Add(requestWait))
		client.Read(make([]byte, 1))

		refuse(client, http.StatusServiceUnavailable)
		client.Linger(true)
		client.Close()
		<-s.refusals
	}()
}

func (c *connection) refuseWith(status int) step {
	c.refusal = status
	return hangUp
}

// refuse answers for a connection that is about to be closed.
func refuse(stream io.Writer, status int) {
	text := fmt.Sprintf("%d %s", status, http.StatusText(status))

	fmt.Fprintf(stream, "HTTP/1.1 %s\r\nContent-Type: text/plain; charset=utf-8\r\nCache-Status: mse\r\n"+
		"Content-Length: %d\r\nConnection: close\r\n\r\n%[1]s\n", text, len(text)+1)
}
