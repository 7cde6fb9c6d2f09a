// Package socket is the layer beneath TLS and HTTP, for clients and backends alike. It has non-blocking
// system calls, and a connection that waits for a slow peer and closes without losing output. It touches
// only the sockets that it is given, and takes no lock.
package socket

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// ChecksPerTimeout is how many times a peer's progress is checked within one stall timeout.
const ChecksPerTimeout = 4

var longAgo = time.Unix(1, 0)

// Conn is a socket whose writes wait for as long as the peer keeps reading.
//
// A write deadline cannot do that. The kernel wakes a writer only once a third
// of the send buffer is free, which takes a slow reader minutes, and TLS cannot
// continue after a write that timed out. So a Conn sits beneath TLS, watches the
// send queue, and ignores the write deadlines that it is given.
type Conn struct {
	net.Conn
	Raw syscall.RawConn

	stallTimeout      time.Duration
	written, received atomic.Int64
	stalled           atomic.Bool
	interrupted       atomic.Bool
}

// NewConn wraps a TCP or Unix connection.
func NewConn(plain net.Conn, stallTimeout time.Duration) *Conn {
	c := &Conn{Conn: plain, stallTimeout: stallTimeout}

	// This fails only for a connection that was never opened.
	c.Raw, _ = plain.(syscall.Conn).SyscallConn()

	// The first write finds the deadline expired, and so starts the checks.
	plain.SetWriteDeadline(longAgo)

	return c
}

func (c *Conn) Read(into []byte) (int, error) {
	if c.interrupted.Load() {
		return 0, net.ErrClosed
	}

	n, err := c.Conn.Read(into)
	c.received.Add(int64(n))

	return n, err
}

// Write fails with os.ErrDeadlineExceeded once the peer has taken nothing for the stall timeout.
func (c *Conn) Write(data []byte) (sent int, err error) {
	err = c.retryWrite(func() (int64, error) {
		n, err := c.Conn.Write(data[sent:])
		sent += n

		return int64(n), err
	})

	return sent, err
}

// WriteBatch is Write for several pieces. It consumes the batch.
func (c *Conn) WriteBatch(batch *net.Buffers) error {
	return c.retryWrite(func() (int64, error) { return batch.WriteTo(c.Conn) })
}

// retryWrite repeats a write that timed out, for as long as the peer makes progress. It leaves the
// deadline set afterwards, so that a write that does not block seldom touches a timer.
func (c *Conn) retryWrite(write func() (int64, error)) error {
	var progress Progress

	for !c.interrupted.Load() {
		n, err := write()
		c.written.Add(n)

		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}

		if progress.Idle(c.Delivered(), 1) >= c.stallTimeout || c.stalled.Load() {
			c.stalled.Store(true)
			return err
		}

		c.Conn.SetWriteDeadline(time.Now().Add(c.stallTimeout / ChecksPerTimeout))
	}

	return net.ErrClosed
}

// SetWriteDeadline does nothing: the stall timeout bounds every write.
func (c *Conn) SetWriteDeadline(time.Time) error { return nil }

// SetDeadline sets only the read deadline.
func (c *Conn) SetDeadline(at time.Time) error { return c.SetReadDeadline(at) }

// SetReadDeadline does nothing after Interrupt.
func (c *Conn) SetReadDeadline(at time.Time) error {
	if c.interrupted.Load() {
		return net.ErrClosed
	}

	return c.Conn.SetReadDeadline(at)
}

// CloseWrite ends the output.
func (c *Conn) CloseWrite() error {
	return CloseWrite(c.Conn)
}

// Interrupt makes reads and writes fail, now and later, but leaves the socket open for Linger.
func (c *Conn) Interrupt() {
	c.interrupted.Store(true)
	c.Conn.SetDeadline(longAgo)
}

// Received counts the bytes that Read has returned.
func (c *Conn) Received() int64 {
	return c.received.Load()
}

// Delivered returns a count that grows as the peer acknowledges written bytes. Only its changes are
// meaningful.
func (c *Conn) Delivered() int64 {
	return c.written.Load() - int64(c.Unsent())
}

// Unsent returns how many written bytes the peer has not acknowledged.
func (c *Conn) Unsent() int {
	return c.queueSize(unsent)
}

// LimitUnsent makes writes wait while about that many bytes have yet to go out on the network. Bytes in
// flight do not count, so it does not limit the rate. It works only for TCP on Linux.
func (c *Conn) LimitUnsent(bytes int) {
	_ = c.Raw.Control(func(fd uintptr) { limitUnsent(int(fd), bytes) })
}

// Unread returns how many bytes have arrived and wait in the kernel.
func (c *Conn) Unread() int {
	return c.queueSize(unread)
}

// queueSize returns 0 for a closed socket.
func (c *Conn) queueSize(ioctl func(fd int) int) (count int) {
	_ = c.Raw.Control(func(fd uintptr) { count = ioctl(int(fd)) })

	return count
}

// CloseWrite half-closes a connection, if its type supports that.
func CloseWrite(stream net.Conn) error {
	if half, ok := stream.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}

	return nil
}

// Progress detects a stall in a count of bytes. Its zero value is ready for use.
type Progress struct {
	count int64
	moved time.Time
}

// Idle records the current count, and returns how long ago the count last changed by at least step.
func (p *Progress) Idle(count, step int64) time.Duration {
	if p.moved.IsZero() || max(count-p.count, p.count-count) >= step {
		p.count, p.moved = count, time.Now()
	}

	return time.Since(p.moved)
}
