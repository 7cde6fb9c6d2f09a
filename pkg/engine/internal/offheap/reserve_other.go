//go:build !linux

package offheap

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mapPages cannot map at a given address here, so every table is mapped whole.
func mapPages(at unsafe.Pointer, size int, _ Pages) ([]byte, Pages, error) {
	if at != nil {
		return nil, Pages{}, errors.ErrUnsupported
	}

	start, err := unix.MmapPtr(-1, 0, nil, uintptr(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, Pages{}, err
	}

	return unsafe.Slice((*byte)(start), size), Pages{}, nil
}

func allowHugePages([]byte, bool) {}

func willFill([]byte) {}
