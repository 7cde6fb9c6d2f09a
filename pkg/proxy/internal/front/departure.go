package front

import (
	"io"
	"net"
	"time"

	"mse/pkg/proxy/internal/socket"
)

const (
	// The checks start after a wait that a fast miss never reaches. They
	// then slow down, so that many long polls cost little.
	firstDepartureCheck = 100 * time.Millisecond
	lastDepartureCheck  = time.Second

	// responsePrefix starts every HTTP/1 response. Each probe sends one byte of it.
	responsePrefix = "HTTP/1."

	// probeInterval spreads the probes over about a minute, the default first_byte_timeout.
	probeInterval = 10 * time.Second

	// quietAfterFinish is how long a body may be quiet after the client has stopped sending.
	quietAfterFinish = 400 * time.Millisecond
)

// departureWatch decides whether an HTTP/1 client has left during one request.
//
// A client that has closed its connection and a client that has only half-closed it look the same: both have
// sent a FIN. Only the first answers a write with a reset. So after a FIN:
//
//   - Before the response, the watch probes the client: it sends the first byte of the status line early.
//     A client that still reads sees nothing but a slow status line.
//   - In the middle of a body there is nothing to send early. If anything was written after the FIN, a reset
//     decides. If not, the client has left: clients half-close after their request, not during the response.
type departureWatch struct {
	socket *socket.Conn
	stream net.Conn // the socket, or TLS over it

	checks     int
	sentEarly  int // bytes of responsePrefix that probes have sent
	lastProbe  time.Time
	finishedAt time.Time // when the FIN was first seen; zero before that
	awaitReset bool      // output followed the FIN, so a client that has left will reset the connection
	tunneled   bool      // the connection has switched protocols
}

// hasLeft checks the client once.
func (w *departureWatch) hasLeft(headWritten bool) bool {
	if w.tunneled {
		return false
	}

	w.checks++

	if state := w.socket.Peer(); state != socket.PeerFinished {
		return state == socket.PeerGone
	}

	if w.finishedAt.IsZero() {
		w.finishedAt, w.checks = time.Now(), 0
	}

	// A Unix socket reports a full close at once, and output that is on its way will draw a reset by itself.
	if _, isUnix := w.socket.Conn.(*net.UnixConn); isUnix || w.socket.Unsent() > 0 {
		w.awaitReset = true
		return false
	}

	if headWritten {
		return !w.awaitReset && time.Since(w.finishedAt) >= quietAfterFinish
	}

	return w.probe() != nil
}

// probe is repeated now and then, because a client that half-closed sends nothing more when it leaves.
func (w *departureWatch) probe() error {
	if w.sentEarly == len(responsePrefix) || time.Since(w.lastProbe) < probeInterval {
		return nil
	}

	n, err := io.WriteString(w.stream, responsePrefix[w.sentEarly:w.sentEarly+1])
	w.sentEarly += n
	w.lastProbe, w.checks = time.Now(), 0

	return err
}

// noteWrite is told of each write, and returns how many of its bytes were sent early. beginsStream
// means that the write has a head and that more will follow.
func (w *departureWatch) noteWrite(beginsStream bool) (sentEarly int) {
	// The head of a fast response leaves before the first check, so this is the
	// only chance to see that the FIN came first.
	if !w.finishedAt.IsZero() || beginsStream && w.socket.Peer() == socket.PeerFinished {
		w.awaitReset = true
	}

	sentEarly, w.sentEarly = w.sentEarly, 0

	return sentEarly
}

func (w *departureWatch) nextCheck() time.Duration {
	// The first checks keep the short interval.
	return min(firstDepartureCheck*time.Duration(1+w.checks/2), lastDepartureCheck)
}
