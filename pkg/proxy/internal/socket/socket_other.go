//go:build !linux

// Package socket makes system calls on sockets that never block, and has a
// connection that waits for a slow peer and closes without losing output.
package socket

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// bytesToRead is FIONREAD of the BSDs.
const bytesToRead = 0x4004667f

// unsent cannot tell how many written bytes the peer has yet to take.
func unsent(int) int { return 0 }

// unread returns how many bytes have arrived and are unread, or 0 if it cannot tell.
func unread(fd int) int {
	count, err := unix.IoctlGetInt(fd, bytesToRead)
	if err != nil {
		return 0
	}

	return count
}

// Receive returns what has arrived, 0 at the end, or syscall.EAGAIN.
func Receive(fd int, into []byte) (int, error) { return transfer(syscall.Read, fd, into) }

// Send writes as much as the socket takes at once.
func Send(fd int, data []byte) (int, error) { return transfer(syscall.Write, fd, data) }

func transfer(call func(int, []byte) (int, error), fd int, data []byte) (int, error) {
	for {
		if count, err := call(fd, data); err != syscall.EINTR {
			return max(count, 0), err
		}
	}
}

// Vectors is the memory that sending a batch reuses.
type Vectors struct{}

// Send takes nothing, and so leaves the whole batch to package net.
func (*Vectors) Send(int, [][]byte) (int, error) {
	return 0, syscall.EAGAIN
}
