package front

import (
	"net"
	"syscall"

	"mse/pkg/proxy/internal/socket"
)

const (
	// maxWriteSize is roughly the most that one system call sends. The call keeps the socket locked, so
	// acknowledgements queue up behind a long one. Under BBR, sending 1 MiB in one call costs a quarter
	// more than in two.
	maxWriteSize = 640 << 10

	// Up to maxJoined bytes, copying the pieces together costs less than the kernel's handling of a list.
	maxJoined = 2 << 10
)

// writeScratch is the memory that writing reuses.
type writeScratch struct {
	vectors socket.Vectors
	unsent  net.Buffers
	joined  [maxJoined]byte
}

// write sends a batch, which it may modify. While the socket's buffer has room it makes raw system calls,
// and touches no timer.
func (c *connection) write(batch [][]byte, scratch *writeScratch) error {
	if c.tls != nil {
		return c.tls.send(batch)
	}

	for len(batch) > 0 {
		portion, size := firstPortion(batch)

		sent, err := scratch.send(c.fd, portion, size)
		if err != nil && err != syscall.EAGAIN {
			return err
		}

		if sent < size {
			scratch.unsent = skipBytes(batch, sent)
			return c.socket.WriteBatch(&scratch.unsent)
		}

		batch = batch[len(portion):]
	}

	return nil
}

// send writes as much of size bytes in pieces as the socket takes at once.
func (s *writeScratch) send(fd int, pieces [][]byte, size int) (int, error) {
	if size > maxJoined {
		return s.vectors.Send(fd, pieces)
	}

	joined := s.joined[:0]
	for _, piece := range pieces {
		joined = append(joined, piece...)
	}

	return socket.Send(fd, joined)
}

// firstPortion returns the pieces for one system call.
func firstPortion(batch [][]byte) (portion [][]byte, size int) {
	for index, piece := range batch {
		if size += len(piece); size >= maxWriteSize {
			return batch[:index+1], size
		}
	}

	return batch, size
}

// skipBytes removes the first count bytes from a batch, and the empty pieces that follow them.
func skipBytes(batch [][]byte, count int) [][]byte {
	for len(batch) > 0 && count >= len(batch[0]) {
		count -= len(batch[0])
		batch = batch[1:]
	}

	if len(batch) > 0 {
		batch[0] = batch[0][count:]
	}

	return batch
}
