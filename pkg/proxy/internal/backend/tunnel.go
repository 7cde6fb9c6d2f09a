package backend

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/proxy/internal/socket"
)

// tunnelBufferSize covers both directions. It is small because tunnels tend to be numerous and mostly
// idle.
const tunnelBufferSize = 16 << 10

// tunnel copies in both directions.
type tunnel struct {
	timeout time.Duration // for each read, once one direction has ended
	ending  atomic.Bool
}

// Tunnel joins a client to the server after a 101, until both directions have ended.
func (r *Response) Tunnel(client net.Conn) {
	r.slot.release()

	origin := r.conn
	origin.readTimeout = 0
	origin.socket.SetReadDeadline(time.Time{})

	var (
		both sync.WaitGroup
		t    = tunnel{timeout: origin.server.settings.BetweenBytesTimeout}
	)

	// If the origin stops reading, what it has sent must still reach the client.
	both.Go(func() {
		if readError, _ := t.relay(origin.stream, client, client); readError != nil {
			origin.close()
		}
	})

	if readError, writeError := t.relay(client, origin.stream, origin.reader); readError != nil || writeError != nil {
		client.Close()
		origin.close()
	}

	both.Wait()
}

// relay copies one direction until it ends. input is from itself, or a buffered reader of from.
func (t *tunnel) relay(to, from net.Conn, input io.Reader) (readError, writeError error) {
	buffer := make([]byte, tunnelBufferSize/2)

	for readError == nil && writeError == nil {
		if t.ending.Load() {
			from.SetReadDeadline(time.Now().Add(t.timeout))
		}

		var n int
		if n, readError = input.Read(buffer); n > 0 {
			_, writeError = to.Write(buffer[:n])
		}
	}

	if readError == io.EOF || readError == errNoCloseNotify {
		readError = nil

		socket.CloseWrite(to)
	}

	// The other direction continues until it ends too, or is idle for the timeout.
	t.ending.Store(true)
	to.SetReadDeadline(time.Now().Add(t.timeout))

	return readError, writeError
}
