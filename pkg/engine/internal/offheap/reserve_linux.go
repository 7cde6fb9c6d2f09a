package offheap

import "golang.org/x/sys/unix"

func reserve(size int, pages Pages) ([]byte, Pages, error) {
	const (
		access  = unix.PROT_READ | unix.PROT_WRITE
		private = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
	)

	if pages.Reserved {
		whole := (size + HugePageSize - 1) / HugePageSize * HugePageSize
		if memory, err := unix.Mmap(-1, 0, whole, access, private|unix.MAP_HUGETLB); err == nil {
			return memory, Pages{Reserved: true}, nil
		}
	}

	memory, err := unix.Mmap(-1, 0, size, access, private|unix.MAP_NORESERVE)
	if err != nil {
		return nil, Pages{}, err
	}

	if pages.Transparent {
		return memory, Pages{Transparent: unix.Madvise(memory, unix.MADV_HUGEPAGE) == nil}, nil
	}

	// Where huge pages are the system's default, each sparse table would take 2 MiB.
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE)

	return memory, Pages{}, nil
}

// willFill takes one fault for 2 MiB rather than 512. A refusal only costs that time.
func willFill(memory []byte) {
	if whole := len(memory) / HugePageSize * HugePageSize; whole > 0 {
		_ = unix.Madvise(memory[:whole], unix.MADV_HUGEPAGE)
	}
}
