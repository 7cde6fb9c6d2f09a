package load

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"mse/internal/workload"
)

const readBufferSize = 16 << 10

// connection makes one request at a time.
type connection struct {
	net.Conn
	reader   *bufio.Reader
	timeout  time.Duration
	renewed  time.Time // when the deadline was last set
	answered bool      // some bytes of the current response have arrived
	used     bool
	unwatch  func() bool

	// The state of Read, which is kept here so that a request allocates nothing.
	raw    syscall.RawConn // nil under TLS
	step   func(descriptor uintptr) bool
	unsent []byte
	into   []byte
	count  int
	err    error
}

// dial returns a connection that is closed when the context ends.
func dial(ctx context.Context, address string, secure *tls.Config, timeout time.Duration) (*connection, error) {
	dialer := &net.Dialer{Timeout: timeout, KeepAlive: -1}
	c := &connection{timeout: timeout}

	var err error

	if secure != nil {
		c.Conn, err = (&tls.Dialer{NetDialer: dialer, Config: secure}).DialContext(ctx, "tcp", address)
	} else if c.Conn, err = dialer.DialContext(ctx, "tcp", address); err == nil {
		c.raw, err = c.Conn.(*net.TCPConn).SyscallConn()
	}

	if err != nil {
		return nil, err
	}

	c.reader = bufio.NewReaderSize(c, readBufferSize)
	c.step = c.sendThenReceive
	c.unwatch = context.AfterFunc(ctx, func() { c.Conn.Close() })

	return c, nil
}

func (c *connection) close() {
	c.unwatch()
	c.Conn.Close()
}

// exchange sends a request and reads its response.
func (c *connection) exchange(request []byte, want *workload.Object, now time.Time) (response, error) {
	// Resetting the deadline for every request would add measurably to the client's cost.
	if slack := c.timeout / 8; now.Sub(c.renewed) > slack {
		c.renewed = now
		if err := c.SetDeadline(now.Add(c.timeout + slack)); err != nil {
			return response{}, err
		}
	}

	if c.reader.Buffered() > 0 {
		c.answered = true
		return response{}, errors.New("the server sent bytes beyond a response")
	}

	c.unsent = request
	c.answered = false

	var answer response

	err := answer.read(c.reader, want)
	c.used = c.used || err == nil

	return answer, err
}

// wasIdleClose reports whether an error only means that the server had closed an idle keep-alive
// connection, which it may do at any time.
func (c *connection) wasIdleClose(err error) bool {
	return c.used && !c.answered && !errors.Is(err, os.ErrDeadlineExceeded)
}

// Read sends the pending request, if there is one, and then reads.
func (c *connection) Read(into []byte) (int, error) {
	count, err := c.read(into)
	c.answered = c.answered || count > 0

	return count, err
}

func (c *connection) read(into []byte) (int, error) {
	if len(c.unsent) > 0 && c.raw != nil {
		c.into = into
		if err := c.raw.Read(c.step); err != nil {
			return 0, err
		}

		if len(c.unsent) == 0 {
			return c.count, c.err
		}
	}

	if len(c.unsent) > 0 {
		if _, err := c.Write(c.unsent); err != nil {
			return 0, err
		}

		c.unsent = nil
	}

	return c.Conn.Read(into)
}

// sendThenReceive is the callback for RawConn.Read. Its first call sends the request and returns
// false, to wait for the response. That saves the read that would find nothing, which is a third
// of the client's system calls. If the send is incomplete, read finishes it with an ordinary
// Write.
func (c *connection) sendThenReceive(descriptor uintptr) bool {
	if len(c.unsent) > 0 {
		sent, _ := syscall.Write(int(descriptor), c.unsent)
		c.unsent = c.unsent[max(sent, 0):]

		return len(c.unsent) > 0
	}

	c.count, c.err = syscall.Read(int(descriptor), c.into)
	c.count = max(c.count, 0)

	if c.count == 0 && c.err == nil {
		c.err = io.EOF
	}

	return c.err != syscall.EAGAIN
}
