package socket

import (
	"net"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// StopPacingOnLoopback replaces BBR with Reno on a listener that is bound to loopback, as behind a TLS
// terminator. Loopback has no congestion, yet BBR would pace its segments with timers, which can cost
// as much as the rest of a hit. A connection that has begun under BBR stays paced, so only a listener
// can be changed. Every process may choose Reno, and a refusal costs only that gain.
func StopPacingOnLoopback(listener net.Listener) {
	address, isTCP := listener.Addr().(*net.TCPAddr)
	kernel, hasSocket := listener.(syscall.Conn)

	if !isTCP || !hasSocket || !address.IP.IsLoopback() {
		return
	}

	raw, err := kernel.SyscallConn()
	if err != nil {
		return
	}

	_ = raw.Control(func(fd uintptr) {
		if algorithm, _ := unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION); strings.HasPrefix(algorithm, "bbr") {
			_ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
		}
	})
}
