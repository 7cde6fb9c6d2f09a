//go:build !linux

package governor

import "golang.org/x/sys/unix"

// assumedMemory is used on systems where the size of RAM cannot be read.
const assumedMemory = 1 << 30

func physicalMemory() int64 {
	for _, name := range []string{"hw.memsize", "hw.physmem64", "hw.physmem"} {
		if size, err := unix.SysctlUint64(name); err == nil {
			return int64(size)
		}
	}

	return assumedMemory
}
