package sockets

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"syscall"

	"github.com/coreos/go-systemd/v22/activation"
	"golang.org/x/sys/unix"
)

// RelayFiles is how many files of a Bequest come before the listening sockets.
const RelayFiles = 2

// Bequest is a copy of a Set's sockets, for the next process to inherit.
type Bequest struct {
	Files  []*os.File // the two ends of the relay, and then a file for each label
	Labels []Label
}

// Label is what the next process cannot tell from a socket itself.
type Label struct {
	Address   string `json:"address"` // as it was configured, so that a port 0 keeps its port
	Activated bool   `json:"activated,omitempty"`
}

// Close closes the files. The sockets stay open in the Set.
func (b Bequest) Close() {
	for _, file := range b.Files {
		file.Close()
	}
}

// New returns the Set of a first process, with the sockets that systemd has passed to it, if any.
func New() (*Set, error) {
	defer closeStrayListeners()

	sender, theirs, err := Pair()
	if err != nil {
		return nil, err
	}

	receiver, err := ConnOf(theirs)
	if err != nil {
		return nil, errors.Join(err, sender.Close())
	}

	s := &Set{relay: newRelay(sender, receiver)}

	for _, file := range activation.Files(true) {
		listener, err := listenerOf(file)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("the socket %s from systemd: %w", file.Name(), err), s.Close())
		}

		adopted := newSocket(listener, listener.Addr().String())
		adopted.activated = true
		s.sockets = append(s.sockets, adopted)
	}

	return s, nil
}

// Inherit returns the Set that the previous process has bequeathed. It closes the files.
func Inherit(bequest Bequest) (*Set, error) {
	defer bequest.Close()

	sender, errSender := ConnOf(bequest.Files[0])
	receiver, errReceiver := ConnOf(bequest.Files[1])

	if err := errors.Join(errSender, errReceiver); err != nil {
		return nil, fmt.Errorf("the relay from the previous process: %w", err)
	}

	s := &Set{relay: newRelay(sender, receiver)}

	for place, label := range bequest.Labels {
		listener, err := listenerOf(bequest.Files[RelayFiles+place])
		if err != nil {
			return nil, errors.Join(fmt.Errorf("the socket %s from the previous process: %w", label.Address, err), s.Close())
		}

		adopted := newSocket(listener, label.Address)
		adopted.activated, adopted.inherited = label.Activated, true
		s.sockets = append(s.sockets, adopted)
	}

	return s, nil
}

// Bequeath returns copies of the sockets. The caller closes them.
func (s *Set) Bequeath() (bequest Bequest, err error) {
	sources := []syscall.Conn{s.relay.sender, s.relay.receiver}

	for _, each := range s.sockets {
		sources = append(sources, each)
		bequest.Labels = append(bequest.Labels, Label{Address: each.address, Activated: each.activated})
	}

	for _, source := range sources {
		file, err := copyOf(source)
		if err != nil {
			bequest.Close()

			return Bequest{}, err
		}

		bequest.Files = append(bequest.Files, file)
	}

	return bequest, nil
}

// copyOf avoids the File method of package net. Passing such a file to a new process would make
// the socket blocking, in this process too.
func copyOf(source syscall.Conn) (*os.File, error) {
	raw, err := source.SyscallConn()
	if err != nil {
		return nil, err
	}

	var (
		copied int
		failed error
	)

	err = raw.Control(func(fd uintptr) { copied, failed = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, failed); err != nil {
		return nil, err
	}

	return os.NewFile(uintptr(copied), "socket"), nil
}

// listenerOf closes the file.
func listenerOf(file *os.File) (kernelSocket, error) {
	defer file.Close()

	kind, _ := unix.GetsockoptInt(int(file.Fd()), unix.SOL_SOCKET, unix.SO_TYPE)
	if kind != unix.SOCK_STREAM || !isListening(int(file.Fd())) {
		return nil, errors.New("it is not a listening stream socket; use ListenStream= with Accept=no")
	}

	listener, err := net.FileListener(file)
	if err != nil {
		return nil, err
	}

	return listener.(kernelSocket), nil
}

func isListening(fd int) bool {
	listening, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)

	// Not every system has SO_ACCEPTCONN.
	return err == nil && listening != 0 || errors.Is(err, unix.ENOPROTOOPT)
}

// closeStrayListeners closes the listening sockets that the parent process has leaked to this one. A server lives
// long, and would keep their ports busy.
func closeStrayListeners() {
	const firstInherited = 3

	// Without this folder nothing is known to be inherited.
	entries, _ := os.ReadDir("/dev/fd")

	for _, entry := range entries {
		fd, err := strconv.Atoi(entry.Name())
		if err != nil || fd < firstInherited {
			continue
		}

		// Go opens everything with close-on-exec, so a descriptor without it is inherited.
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 && isListening(fd) {
			unix.Close(fd)
		}
	}
}
