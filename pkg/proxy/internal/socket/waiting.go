package socket

import "golang.org/x/sys/unix"

// Waiting returns how many bytes have arrived and are unread, or 0 if it cannot tell.
func Waiting(fd int) int {
	count, err := unix.IoctlGetInt(fd, bytesToRead)
	if err != nil {
		return 0
	}

	return count
}
