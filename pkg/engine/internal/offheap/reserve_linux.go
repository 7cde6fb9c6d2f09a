package offheap

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// mapPages maps zeroed memory: exactly at an address, or anywhere if that is nil.
func mapPages(at unsafe.Pointer, size int, pages Pages) ([]byte, Pages, error) {
	if pages.Reserved {
		if memory, err := mapAt(at, roundToHugePages(size), unix.MAP_HUGETLB); err == nil {
			usesReservedPages.Store(true)

			return memory, Pages{Reserved: true}, nil
		}
	}

	memory, err := mapAt(at, size, unix.MAP_NORESERVE)
	if err != nil {
		return nil, Pages{}, err
	}

	if pages.Transparent {
		return memory, Pages{Transparent: unix.Madvise(memory, unix.MADV_HUGEPAGE) == nil}, nil
	}

	// Where huge pages are the system's default, each sparse table would take 2 MiB.
	allowHugePages(memory, false)

	return memory, Pages{}, nil
}

// mapAt gives the address as a hint, which Linux follows unless the place is taken.
func mapAt(at unsafe.Pointer, size, flags int) ([]byte, error) {
	start, err := unix.MmapPtr(-1, 0, at, uintptr(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|flags)
	if err != nil {
		return nil, err
	}

	if at != nil && start != at {
		_ = unix.MunmapPtr(start, uintptr(size))

		return nil, unix.EEXIST
	}

	return unsafe.Slice((*byte)(start), size), nil
}

// allowHugePages only gives advice, so a refusal is not an error.
func allowHugePages(memory []byte, allow bool) {
	advice := unix.MADV_NOHUGEPAGE
	if allow {
		advice = unix.MADV_HUGEPAGE
	}

	_ = unix.Madvise(memory, advice)
}

// willFill takes one fault for 2 MiB rather than 512. A refusal only costs that time.
func willFill(memory []byte) {
	if whole := len(memory) / HugePageSize * HugePageSize; whole > 0 {
		allowHugePages(memory[:whole], true)
	}
}
