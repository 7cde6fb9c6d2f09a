// Package unixsocket opens Unix sockets at paths of any length. It owns the socket files that it
// creates. The only other file that it removes is a dead socket left by a killed server.
package unixsocket

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
)

const (
	privateMode       = 0o600
	longestSocketPath = 103 // fits sockaddr_un on every system
)

// withSocketName calls use with a name for the socket that is short enough for the kernel. On
// Linux, a socket in a deep folder is reached through a descriptor of that folder.
func withSocketName(path string, use func(name string) error) error {
	if len(path) <= longestSocketPath || runtime.GOOS != "linux" {
		return use(path)
	}

	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer folder.Close()

	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), filepath.Base(path)))
}

// Dial connects to the socket at a path.
func Dial(ctx context.Context, path string) (connection net.Conn, err error) {
	err = withSocketName(path, func(name string) error {
		connection, err = new(net.Dialer).DialContext(ctx, "unix", name)

		return err
	})

	return connection, err
}

// Listen makes a socket whose mode follows the umask. Closing it removes it.
func Listen(path string) (net.Listener, error) {
	return listen(path, net.ListenConfig{})
}

// ListenPrivately is Listen for a socket that only its owner can use.
func ListenPrivately(path string) (net.Listener, error) {
	// Linux gives the file the mode of the socket, so it is never open to others.
	socket, err := listen(path, net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(descriptor uintptr) { _ = syscall.Fchmod(int(descriptor), privateMode) })
	}})
	if err != nil {
		return nil, err
	}

	if err := MakePrivate(path); err != nil {
		return nil, errors.Join(err, socket.Close())
	}

	return socket, nil
}

// MakePrivate lets only the owner of a socket use it.
func MakePrivate(path string) error { return os.Chmod(path, privateMode) }

// IsPath reports whether an address of the configuration is a path rather than "host:port".
func IsPath(address string) bool {
	return strings.Contains(address, "/") || !strings.Contains(address, ":")
}

// Unwrap returns the socket beneath a listener of this package, or any other listener as it is.
// Closing that socket leaves its file in place.
func Unwrap(socket net.Listener) net.Listener {
	if owner, isOurs := socket.(*listener); isOurs {
		return owner.Listener
	}

	return socket
}

func listen(path string, config net.ListenConfig) (net.Listener, error) {
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}

	var socket net.Listener

	err := withSocketName(path, func(name string) (err error) {
		socket, err = config.Listen(context.Background(), "unix", name)

		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, cause(err))
	}

	socket.(*net.UnixListener).SetUnlinkOnClose(false)

	return &listener{Listener: socket, path: path}, nil
}

// removeStaleSocket removes a socket that nothing listens on. Anything else at the path is an error.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // listening reports whatever is wrong with the path
	}

	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket", path)
	}

	connection, err := Dial(context.Background(), path)
	if err == nil {
		connection.Close()

		return fmt.Errorf("another server listens on %s", path)
	}

	if !errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%s: %w", path, cause(err))
	}

	return os.Remove(path)
}

// listener reports and removes its socket by the real path, not by the short name that the kernel was given.
type listener struct {
	net.Listener
	path    string
	removal sync.Once // a second Close must not remove a successor's socket
}

func (l *listener) Addr() net.Addr {
	return &net.UnixAddr{Net: "unix", Name: l.path}
}

func (l *listener) Close() error {
	l.removal.Do(func() { _ = os.Remove(l.path) }) // if this fails, the next start removes it

	return l.Listener.Close()
}

// cause unwraps an error to its errno, because the outer layers mention the socket's short name.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}

	return err
}
