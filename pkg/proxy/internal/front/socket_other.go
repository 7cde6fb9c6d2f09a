//go:build !linux

package front

import (
	"net"
	"syscall"
)

// vectors is the memory that sending reuses.
type vectors struct {
	unsent net.Buffers
}

func receive(fd int, into []byte) (int, error) {
	for {
		if n, err := syscall.Read(fd, into); err != syscall.EINTR {
			return n, err
		}
	}
}

// send leaves the whole batch to package net.
func (*vectors) send(int, [][]byte) (int, error) {
	return 0, syscall.EAGAIN
}
