package backend

import (
	"io"
	"net"
	"time"
)

// Tunnel joins a client to the server after a 101, until both have ended or one fails.
func (r *Response) Tunnel(client net.Conn) {
	r.freeSlot()

	origin := r.link
	origin.readTimeout = 0
	origin.socket.SetDeadline(time.Time{})

	relay := func(to net.Conn, from io.Reader) {
		_, err := io.Copy(to, from)

		if half, ok := to.(interface{ CloseWrite() error }); ok && err == nil {
			half.CloseWrite()

			// The other direction has a moment to finish, but no more.
			to.SetReadDeadline(time.Now().Add(origin.server.settings.BetweenBytesTimeout))

			return
		}

		client.Close()
		origin.close()
	}

	done := make(chan struct{})

	go func() {
		defer close(done)

		relay(origin.stream, client)
	}()

	relay(client, origin.reader)
	<-done
}
