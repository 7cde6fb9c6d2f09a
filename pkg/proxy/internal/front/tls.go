package front

import (
	"errors"
	"net"
	"sync"
	"syscall"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/socket"
)

const tlsRecordSize = 16 << 10

var records = sync.Pool{New: func() any { return new([tlsRecordSize]byte) }}

// tlsTransport is the socket beneath a TLS connection. It claims memory for the handshake and for
// crypto/tls's buffer.
type tlsTransport struct {
	*socket.Conn
	owner *connection
	early []byte // arrived together with the PROXY header

	outbox *socket.Outbox // takes the output while the connection speaks HTTP/2

	// On the narrow path, the transport makes raw system calls on its owner's descriptor.
	receiving bool // inside receive
	sending   bool // inside send
	more      bool // another record follows at once

	established bool
	handshake   budget.Claim
	largestRead int
}

func (t *tlsTransport) Read(into []byte) (n int, err error) {
	// crypto/tls grows its buffer to the largest record that is announced, and keeps it.
	if len(into) > t.largestRead {
		size := max(len(into), 2*t.largestRead)
		if !t.owner.grow(int64(size - t.largestRead)) {
			return 0, budget.ErrExhausted
		}

		t.largestRead = size
	}

	switch {
	case len(t.early) > 0:
		n = copy(into, t.early)
		t.early = t.early[n:]
	case t.receiving:
		n, err = t.owner.input.receive(t.owner.fd, into)
	default:
		n, err = t.Conn.Read(into)
	}

	switch {
	case t.established || n == 0:
		return n, err
	case t.Received() > maxHandshakeSize:
		return 0, errHandshakeTooLarge
	case !t.handshake.GrowTo(budget.Download, handshakeCost):
		t.owner.server.noteOverload()
		return 0, budget.ErrExhausted
	default:
		return n, err
	}
}

func (t *tlsTransport) Write(data []byte) (int, error) {
	if t.outbox != nil {
		return t.outbox.Write(data)
	}

	var sent int

	if t.sending {
		// The write below gets any error again.
		if sent, _ = socket.SendPart(t.owner.fd, data, t.more); sent == len(data) {
			return sent, nil
		}
	}

	rest, err := t.Conn.Write(data[sent:])

	return sent + rest, err
}

// receive decrypts what has arrived, as socket.Receive reads it: it never waits. crypto/tls takes
// EAGAIN for a temporary error, and goes on where it stopped at the next call.
func (t *tlsTransport) receive(into []byte) (int, error) {
	t.receiving = true
	n, err := t.owner.stream.Read(into)
	t.receiving = false

	switch {
	case n > 0:
		return n, nil
	case errors.Is(err, syscall.EAGAIN):
		return 0, syscall.EAGAIN
	default:
		return 0, err
	}
}

// send encrypts a batch, which it consumes. It joins the pieces into full records, and lets the
// kernel join the records into full segments.
func (t *tlsTransport) send(batch net.Buffers) (err error) {
	record := records.Get().(*[tlsRecordSize]byte)
	defer records.Put(record)

	t.sending = true

	for batch = skipBytes(batch, 0); len(batch) > 0 && err == nil; {
		var text []byte

		if len(batch[0]) >= tlsRecordSize {
			text, batch = batch[0][:tlsRecordSize], skipBytes(batch, tlsRecordSize)
		} else {
			n, _ := batch.Read(record[:])
			text, batch = record[:n], skipBytes(batch, 0)
		}

		t.more = len(batch) > 0
		_, err = t.owner.stream.Write(text)
	}

	t.sending = false

	return err
}
