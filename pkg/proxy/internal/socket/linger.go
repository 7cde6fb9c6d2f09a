package socket

import (
	"errors"
	"os"
	"syscall"
	"time"
)

const (
	// A peer that is still sending gets time to notice the response: until it pauses for inputPause, and
	// at most longestInput.
	inputPause   = 500 * time.Millisecond
	longestInput = 10 * time.Second

	firstLingerCheck = 10 * time.Millisecond
)

// discarded receives the input of all lingering connections. Nothing reads it.
var discarded [64 << 10]byte

// Linger ends the output, and returns when the socket can be closed without loss.
//
// If input is unread at the close, or arrives after it, the kernel resets the
// connection and drops what it had yet to send. So Linger discards input until
// the peer has ended, has taken all the output, or has stalled. With expectInput
// it also waits for input that has not arrived yet.
func (c *Conn) Linger(expectInput bool) {
	if c.stalled.Load() || !expectInput && c.Unsent() == 0 && c.Unread() == 0 {
		return
	}

	c.CloseWrite()

	var (
		began     = time.Now()
		lastInput time.Time
		output    Progress
	)

	if expectInput {
		lastInput = began
	}

	for wait := firstLingerCheck; ; wait = min(2*wait, inputPause/2) {
		arrived, open := c.discardInput(time.Now().Add(wait))
		if !open {
			return
		}

		if arrived {
			lastInput = time.Now()
		}

		if pending := c.Unsent(); pending > 0 {
			if output.Idle(int64(pending), 1) >= c.stallTimeout {
				return
			}
		} else if time.Since(lastInput) >= inputPause || time.Since(began) >= longestInput {
			return
		}
	}
}

// discardInput reports whether any input arrived, and whether more may come.
func (c *Conn) discardInput(until time.Time) (arrived, open bool) {
	c.Conn.SetReadDeadline(until)

	timedOut := false

	err := c.Raw.Read(func(fd uintptr) bool {
		for !timedOut {
			n, err := Receive(int(fd), discarded[:])
			if n <= 0 {
				return err != syscall.EAGAIN
			}

			arrived, timedOut = true, time.Now().After(until)
		}

		return true
	})

	return arrived, timedOut || errors.Is(err, os.ErrDeadlineExceeded)
}
