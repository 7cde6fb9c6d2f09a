package sockets

import (
	"context"
	"errors"
	"net"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"mse/internal/unixsocket"
)

// Listen opens a socket for clients that belongs to no Set.
func Listen(address string) (net.Listener, error) {
	if unixsocket.IsPath(address) {
		return unixsocket.Listen(address)
	}

	return listenTCP(Want{address, Clients}, nil)
}

func listenTCP(want Want, beforeBind func(syscall.RawConn) error) (net.Listener, error) {
	var config net.ListenConfig

	// Keepalive is off because our timeouts end dead connections. Multipath TCP is off because plain
	// TCP costs less.
	if config.SetMultipathTCP(false); want.Use == Clients {
		config.KeepAlive = -1
	}

	if beforeBind != nil {
		config.Control = func(_, _ string, raw syscall.RawConn) error { return beforeBind(raw) }
	}

	return config.Listen(context.Background(), "tcp", want.Address)
}

// bind makes a new socket.
func (s *Set) bind(want Want) (*socket, error) {
	var (
		listener net.Listener
		err      error
	)

	switch {
	case !unixsocket.IsPath(want.Address):
		if listener, err = listenTCP(want, nil); errors.Is(err, syscall.EADDRINUSE) {
			listener, err = s.bindBeside(want, err)
		}
	case want.Use == Admin:
		listener, err = unixsocket.ListenPrivately(want.Address)
	default:
		listener, err = unixsocket.Listen(want.Address)
	}

	if err != nil {
		return nil, err
	}

	opened := newSocket(unixsocket.Unwrap(listener).(kernelSocket), want.Address)
	opened.wanted = true
	opened.ownsFile.Store(true)

	return opened, nil
}

// bindBeside binds a port that an unwanted socket of the previous process still has, as when
// 127.0.0.1:80 becomes :80. The kernel allows that while both sockets have SO_REUSEPORT. If there
// is no such socket, it returns inUse.
func (s *Set) bindBeside(want Want, inUse error) (net.Listener, error) {
	_, port, _ := net.SplitHostPort(want.Address)
	found := false

	for _, old := range s.sockets {
		if bound, isTCP := old.Addr().(*net.TCPAddr); isTCP && old.inherited && !old.wanted && strconv.Itoa(bound.Port) == port {
			if found = true; sharePort(old, true) == nil {
				defer sharePort(old, false)
			}
		}
	}

	if !found {
		return nil, inUse
	}

	listener, err := listenTCP(want, func(raw syscall.RawConn) error { return setReusePort(raw, true) })
	if err != nil {
		return nil, err
	}

	_ = sharePort(listener.(syscall.Conn), false) // it matters only to a socket that asks to share the port

	return listener, nil
}

func sharePort(listener syscall.Conn, shared bool) error {
	raw, err := listener.SyscallConn()
	if err != nil {
		return err
	}

	return setReusePort(raw, shared)
}

func setReusePort(raw syscall.RawConn, on bool) error {
	var (
		value  int
		failed error
	)

	if on {
		value = 1
	}

	err := raw.Control(func(fd uintptr) { failed = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, value) })

	return errors.Join(err, failed)
}

// isBoundTo reports whether a socket has a configured address, however that is spelled.
func isBoundTo(bound net.Addr, address string) bool {
	tcp, isTCP := bound.(*net.TCPAddr)
	if !isTCP {
		return bound.String() == address || isSameFile(bound.String(), address)
	}

	wanted, err := net.ResolveTCPAddr("tcp", address)
	if err != nil || wanted.Port != tcp.Port {
		return false
	}

	return tcp.IP.Equal(wanted.IP) || tcp.IP.IsUnspecified() && (wanted.IP == nil || wanted.IP.IsUnspecified())
}

func isSameFile(first, second string) bool {
	a, errA := os.Stat(first)
	b, errB := os.Stat(second)

	return errA == nil && errB == nil && os.SameFile(a, b)
}
