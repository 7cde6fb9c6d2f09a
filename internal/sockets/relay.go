package sockets

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// relay is a listening socket without a name, by which earlier processes reach the one that serves.
//
// It is a pair of sockets. To connect, a process makes a new pair and sends one end of it through
// the relay. Only the serving process reads the relay, and earlier processes keep only its sending
// side. No other process can connect, so a call needs no authentication.
type relay struct {
	sender   *net.UnixConn
	receiver *socket
	sending  chan struct{} // held by the one call that may be waiting for room in the queue
}

func newRelay(sender, receiver *net.UnixConn) *relay {
	return &relay{sender: sender, receiver: newSocket(relayListener{receiver}, ""), sending: make(chan struct{}, 1)}
}

// Relay returns the listener for the calls of earlier processes.
func (s *Set) Relay() net.Listener { return s.relay.receiver }

// DialRelay connects to the process that accepts on Relay now, or will do so next. It may be
// called concurrently with any method.
func (s *Set) DialRelay(ctx context.Context) (net.Conn, error) {
	r := s.relay

	select {
	case r.sending <- struct{}{}:
		defer func() { <-r.sending }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	ours, theirs, err := Pair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()

	// Fd is safe here: the file came from os.NewFile, so its mode does not change.
	rights := unix.UnixRights(int(theirs.Fd()))

	// The queue may be full, so look at ctx now and then.
	const patience = 100 * time.Millisecond

	for err = os.ErrDeadlineExceeded; errors.Is(err, os.ErrDeadlineExceeded) && ctx.Err() == nil; {
		_ = r.sender.SetWriteDeadline(time.Now().Add(patience)) // if the socket is closed, the write says so
		_, _, err = r.sender.WriteMsgUnix([]byte{0}, rights, nil)
	}

	if err != nil {
		ours.Close()

		return nil, err
	}

	return ours, nil
}

// AwaitDesertion is for a process that has called Leave. It returns true once no process has the
// relay's receiving side, which means that the server has ended. After Close it returns false.
func (s *Set) AwaitDesertion() bool {
	// Nothing is ever sent in this direction, so the read ends only when one side is closed.
	_, err := s.relay.sender.Read(make([]byte, 1))

	return !errors.Is(err, net.ErrClosed)
}

// relayListener accepts the sockets that arrive on a relay, each with one byte.
type relayListener struct {
	*net.UnixConn
}

func (l relayListener) Addr() net.Addr { return l.LocalAddr() }

func (l relayListener) Accept() (net.Conn, error) {
	const descriptorSize = 4

	control := make([]byte, unix.CmsgSpace(descriptorSize))

	_, length, _, _, err := l.ReadMsgUnix(make([]byte, 1), control)
	if errors.Is(err, io.EOF) {
		return nil, net.ErrClosed
	} else if err != nil {
		return nil, err
	}

	messages, err := unix.ParseSocketControlMessage(control[:length])
	if err != nil || len(messages) == 0 {
		return nil, errors.Join(err, syscall.EMFILE) // the kernel drops a descriptor for which there is no room
	}

	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil || len(fds) == 0 {
		return nil, errors.Join(err, syscall.EMFILE)
	}

	return ConnOf(os.NewFile(uintptr(fds[0]), "relayed"))
}

// Pair returns two connected sockets: one for this process, and one to pass to another.
func Pair() (ours *net.UnixConn, theirs *os.File, err error) {
	// Not every system can make the pair close-on-exec in one step.
	syscall.ForkLock.RLock()

	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err == nil {
		unix.CloseOnExec(fds[0])
		unix.CloseOnExec(fds[1])
	}

	syscall.ForkLock.RUnlock()

	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}

	theirs = os.NewFile(uintptr(fds[1]), "pair")

	if ours, err = ConnOf(os.NewFile(uintptr(fds[0]), "pair")); err != nil {
		return nil, nil, errors.Join(err, theirs.Close())
	}

	return ours, theirs, nil
}

// ConnOf turns one end of a Pair into a connection, and closes the file.
func ConnOf(file *os.File) (*net.UnixConn, error) {
	defer file.Close()

	connection, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}

	end, isUnix := connection.(*net.UnixConn)
	if !isUnix {
		return nil, errors.Join(errors.New("the descriptor is not a Unix socket"), connection.Close())
	}

	return end, nil
}
