//go:build !linux

package socket

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// bytesToRead is FIONREAD of the BSDs.
const bytesToRead = 0x4004667f

// unsent returns 0, because there is no portable way to ask for the size of the send queue.
func unsent(int) int { return 0 }

// limitUnsent does nothing, because TCP_NOTSENT_LOWAT is not portable.
func limitUnsent(_, _ int) {}

// unread returns how many bytes have arrived and are unread, or 0 if it cannot tell.
func unread(fd int) int {
	count, err := unix.IoctlGetInt(fd, bytesToRead)
	if err != nil {
		return 0
	}

	return count
}

// Receive reads without blocking. It returns 0 at EOF, and syscall.EAGAIN if nothing has arrived.
func Receive(fd int, into []byte) (int, error) { return transfer(syscall.Read, fd, into) }

// Send writes as much as the socket takes at once.
func Send(fd int, data []byte) (int, error) { return transfer(syscall.Write, fd, data) }

// SendPart is Send on these systems.
func SendPart(fd int, data []byte, _ bool) (int, error) { return Send(fd, data) }

func transfer(call func(int, []byte) (int, error), fd int, data []byte) (int, error) {
	for {
		if count, err := call(fd, data); err != syscall.EINTR {
			return max(count, 0), err
		}
	}
}

// Vectors is the memory that sending a batch reuses.
type Vectors struct{}

// Send sends nothing, so that the caller writes the whole batch through package net.
func (*Vectors) Send(int, [][]byte) (int, error) {
	return 0, syscall.EAGAIN
}

// peerState sees the end of the input only if no unread bytes precede it.
func peerState(fd int) PeerState {
	if failure, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR); failure != 0 {
		return PeerGone
	}

	if n, _, err := unix.Recvfrom(fd, make([]byte, 1), unix.MSG_PEEK); n == 0 && err == nil {
		return PeerFinished
	}

	return PeerOpen
}
