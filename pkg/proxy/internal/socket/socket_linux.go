// Package socket makes system calls on sockets that never block, and has a
// connection that waits for a slow peer and closes without losing output.
//
// On Linux the calls are raw: the scheduler need not prepare to lose the thread, and
// does not take it away during a long copy. Unlike read and write, they also bypass
// the checks of the file layer.
package socket

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const maxVectors = 1024 // IOV_MAX

// unread returns how many bytes have arrived and are unread, or 0 if it cannot tell.
func unread(fd int) int { return queueSize(fd, unix.SIOCINQ) }

// unsent returns how many written bytes the peer has yet to take, or 0 if it cannot tell.
func unsent(fd int) int { return queueSize(fd, unix.SIOCOUTQ) }

func queueSize(fd int, queue uintptr) int {
	var count int32

	unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), queue, uintptr(unsafe.Pointer(&count)))

	return int(count)
}

// Receive returns what has arrived, 0 at the end, or syscall.EAGAIN.
func Receive(fd int, into []byte) (int, error) {
	return transfer(unix.SYS_RECVFROM, fd, into, 0)
}

// Send writes as much as the socket takes at once.
func Send(fd int, data []byte) (int, error) {
	return transfer(unix.SYS_SENDTO, fd, data, unix.MSG_NOSIGNAL)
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
