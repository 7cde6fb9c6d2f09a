package volume

import "syscall"

// Unallocated returns how many bytes of a file have no blocks on the drive, as after a sparse
// copy. It returns 0 for a block device, and on a file system that cannot preallocate.
func Unallocated(path string) int64 {
	const (
		statBlockSize = 512

		// File systems round, and count their own metadata in different ways.
		ignoredShare = 100
	)

	status := statOf(path)
	missing := status.Size - status.Blocks*statBlockSize

	if status.Mode&syscall.S_IFMT != syscall.S_IFREG || missing <= status.Size/ignoredShare || !preallocates(path) {
		return 0
	}

	return missing
}
