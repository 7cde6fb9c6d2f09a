package sockets

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"mse/internal/unixsocket"
)

// kernelSocket is a listener with a descriptor of its own.
type kernelSocket interface {
	net.Listener
	syscall.Conn
	SetDeadline(time.Time) error
}

// socket is a listener that can be paused. A new one is paused.
type socket struct {
	kernelSocket

	address   string // as it is configured
	path      string // of a Unix socket's file
	activated bool   // systemd has made it
	inherited bool   // the previous process has passed it on
	wanted    bool
	lent      bool

	ownsFile atomic.Bool                   // Close removes the file
	resumed  atomic.Pointer[chan struct{}] // closed while the socket accepts

	closing sync.Once
	closed  chan struct{}
}

func newSocket(listener kernelSocket, address string) *socket {
	s := &socket{kernelSocket: listener, address: address, closed: make(chan struct{})}
	// An abstract socket has no file.
	if unixsocket.IsPath(address) && !strings.HasPrefix(address, "@") {
		s.path = address
	}

	s.pause()

	return s
}

// assign puts an inherited socket to a use.
func (s *socket) assign(want Want) error {
	s.address, s.wanted = want.Address, true

	if want.Use != Admin || s.path == "" {
		return nil
	}

	// The admin API has no token on a Unix socket, and systemd's sockets are open to all by default.
	const otherUsers = 0o007

	if info, err := os.Stat(s.path); err != nil || info.Mode()&otherUsers == 0 {
		return err
	}

	if err := unixsocket.MakePrivate(s.path); err != nil {
		return fmt.Errorf("every user may connect to %s; set SocketUser= and SocketMode=0600 in its unit: %w", s.path, err)
	}

	return nil
}

// Accept waits while the socket is paused.
func (s *socket) Accept() (net.Conn, error) {
	for {
		select {
		case <-*s.resumed.Load():
		case <-s.closed:
			return nil, net.ErrClosed
		}

		if connection, err := s.kernelSocket.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return connection, err
		}
	}
}

// pause interrupts an Accept with a deadline. Setting one fails only if the socket is closed.
func (s *socket) pause() {
	s.resumed.Store(new(make(chan struct{})))
	_ = s.SetDeadline(time.Unix(1, 0))
}

// resume must follow a pause.
func (s *socket) resume() {
	_ = s.SetDeadline(time.Time{})
	close(*s.resumed.Load())
}

// Addr gives a Unix socket its real path, not the short name that the kernel may have been given.
func (s *socket) Addr() net.Addr {
	if s.path != "" {
		return &net.UnixAddr{Net: "unix", Name: s.path}
	}

	return s.kernelSocket.Addr()
}

// Close may be called more than once.
func (s *socket) Close() (err error) {
	s.closing.Do(func() {
		if s.path != "" && s.ownsFile.Load() {
			_ = os.Remove(s.path) // if this fails, the next start removes it
		}

		close(s.closed)
		err = s.kernelSocket.Close()
	})

	return err
}
