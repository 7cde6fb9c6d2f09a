//go:build !linux

package offheap

import "golang.org/x/sys/unix"

func reserve(size int, _ Pages) ([]byte, Pages, error) {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)

	return memory, Pages{}, err
}

func willFill([]byte) {}
