package admin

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
	"syscall"
)

const (
	socketMode        = 0o600
	longestSocketPath = 103 // fits sockaddr_un on every system
)

// IsSocketPath tells the path of a Unix socket from "host:port".
func IsSocketPath(address string) bool {
	return strings.Contains(address, "/") || !strings.Contains(address, ":")
}

// withSocketName calls use with a name for a socket that the kernel takes.
// Linux reaches one in a deep folder through a descriptor of that folder.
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

func dialSocket(ctx context.Context, path string) (connection net.Conn, err error) {
	err = withSocketName(path, func(name string) error {
		connection, err = new(net.Dialer).DialContext(ctx, "unix", name)

		return err
	})

	return connection, err
}

// listenPrivately makes a socket that only its owner can use.
func listenPrivately(path string) (net.Listener, error) {
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}

	// Linux gives the file the mode of the socket, so it is never open to others.
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(descriptor uintptr) { _ = syscall.Fchmod(int(descriptor), socketMode) })
	}}

	var listener net.Listener

	err := withSocketName(path, func(name string) (err error) {
		listener, err = config.Listen(context.Background(), "unix", name)

		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, rootCause(err))
	}

	listener.(*net.UnixListener).SetUnlinkOnClose(false)
	socket := socketListener{listener, path}

	if err := os.Chmod(path, socketMode); err != nil {
		return nil, errors.Join(err, socket.Close())
	}

	return socket, nil
}

// removeStaleSocket clears away what a killed server left, and nothing else.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // listening reports whatever is wrong with the path
	}

	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket", path)
	}

	connection, err := dialSocket(context.Background(), path)
	if err == nil {
		connection.Close()

		return fmt.Errorf("another server listens on %s", path)
	}

	if !errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%s: %w", path, rootCause(err))
	}

	return os.Remove(path)
}

// socketListener removes its socket by the real path when it closes.
type socketListener struct {
	net.Listener
	path string
}

func (l socketListener) Close() error {
	_ = os.Remove(l.path) // one that stays is cleared at the next start

	return l.Listener.Close()
}

// rootCause drops the layers in which net and net/http repeat the address.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}

	return err
}
