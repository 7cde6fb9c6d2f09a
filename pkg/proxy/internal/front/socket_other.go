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

// send leaves the whole batch to package net.
func (*vectors) send(int, [][]byte) (int, error) {
	return 0, syscall.EAGAIN
}
