package node

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// closeStrayListeners closes the listening sockets that the parent process has leaked to this one. A server lives
// long, and would keep their ports busy. Sockets that a service manager passes on purpose are left alone.
func closeStrayListeners() {
	const firstInherited = 3

	if os.Getenv("LISTEN_FDS") != "" {
		return
	}

	// Without this folder nothing is known to be inherited.
	entries, _ := os.ReadDir("/dev/fd")

	for _, entry := range entries {
		fd, err := strconv.Atoi(entry.Name())
		if err != nil || fd < firstInherited {
			continue
		}

		// Go opens everything with close-on-exec, so a descriptor without it is inherited.
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
			continue
		}

		if listening, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN); err == nil && listening != 0 {
			unix.Close(fd)
		}
	}
}
