package socket

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// The system calls in this file are raw, which is safe because they never block. Go's scheduler then skips
// its bookkeeping, and does not hand the processor to another thread during a long copy. recvfrom and
// sendto also skip the kernel's file-layer checks, which read and write go through.

const maxVectors = 1024 // IOV_MAX

// unread returns how many bytes have arrived and are unread, or 0 if it cannot tell.
func unread(fd int) int { return queueSize(fd, unix.SIOCINQ) }

// unsent returns how many written bytes the peer has yet to take, or 0 if it cannot tell.
func unsent(fd int) int { return queueSize(fd, unix.SIOCOUTQ) }

func limitUnsent(fd, bytes int) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes) // a Unix socket refuses
}

func queueSize(fd int, queue uintptr) int {
	var count int32

	unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), queue, uintptr(unsafe.Pointer(&count)))

	return int(count)
}

// Receive reads without blocking. It returns 0 at EOF, and syscall.EAGAIN if nothing has arrived.
func Receive(fd int, into []byte) (int, error) {
	return transfer(unix.SYS_RECVFROM, fd, into, 0)
}

// Send writes as much as the socket takes at once.
func Send(fd int, data []byte) (int, error) {
	return transfer(unix.SYS_SENDTO, fd, data, unix.MSG_NOSIGNAL)
}

// SendPart is Send for a part of a message. With more, the kernel waits for the next part to fill a segment.
func SendPart(fd int, data []byte, more bool) (int, error) {
	if !more {
		return Send(fd, data)
	}

	return transfer(unix.SYS_SENDTO, fd, data, unix.MSG_NOSIGNAL|unix.MSG_MORE)
}

func transfer(call uintptr, fd int, data []byte, flags uintptr) (int, error) {
	for {
		count, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), flags, 0, 0)

		switch errno {
		case 0:
			return int(count), nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

// Vectors is the memory that sending a batch reuses.
type Vectors struct {
	list []unix.Iovec
}

// Send writes as much of a batch as the socket takes at once.
func (v *Vectors) Send(fd int, batch [][]byte) (int, error) {
	v.list = v.list[:0]
	for _, piece := range batch[:min(len(batch), maxVectors)] {
		vector := unix.Iovec{Base: unsafe.SliceData(piece)}
		vector.SetLen(len(piece))
		v.list = append(v.list, vector)
	}

	header := unix.Msghdr{Iov: &v.list[0]}
	header.SetIovlen(len(v.list))

	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&header)), unix.MSG_NOSIGNAL)
	clear(v.list)

	switch errno {
	case 0:
		return int(n), nil
	case unix.EINTR:
		return 0, unix.EAGAIN
	default:
		return 0, errno
	}
}

// peerState sees the end of the input even behind bytes that are still unread.
func peerState(fd int) PeerState {
	polled := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}

	switch _, err := unix.Poll(polled, 0); {
	case err != nil:
		return PeerOpen
	case polled[0].Revents&(unix.POLLHUP|unix.POLLERR) != 0:
		return PeerGone
	case polled[0].Revents&unix.POLLRDHUP != 0:
		return PeerFinished
	default:
		return PeerOpen
	}
}
