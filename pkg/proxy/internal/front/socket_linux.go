package front

import (
	"net"
	"unsafe"

	"golang.org/x/sys/unix"
)

const maxVectors = 1024 // IOV_MAX

// vectors is the memory that sending reuses.
type vectors struct {
	list   []unix.Iovec
	unsent net.Buffers
}

// send writes as much of a batch as the socket takes at once. The call is raw, as
// those of package socket are.
func (v *vectors) send(fd int, batch [][]byte) (int, error) {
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
