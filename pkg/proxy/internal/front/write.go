package front

import (
	"net"
	"sync"
	"syscall"

	"mse/pkg/proxy/internal/socket"
)

const (
	tlsRecordSize = 16 << 10

	// A system call keeps the socket locked, so acknowledgements queue up behind a
	// long one. Under BBR, a mebibyte costs a quarter more in one call than in two.
	portionSize = 640 << 10
)

var records = sync.Pool{New: func() any { return new([tlsRecordSize]byte) }}

// writeScratch is the memory that writing reuses.
type writeScratch struct {
	vectors socket.Vectors
	unsent  net.Buffers
}

// write sends a batch, which it may modify. What fits the socket's buffer costs a
// system call for each portion, and no timer.
func (c *connection) write(batch [][]byte, scratch *writeScratch) error {
	if c.raw == nil {
		return c.writeRecords(batch)
	}

	for len(batch) > 0 {
		portion, size := firstPortion(batch)

		sent, err := scratch.vectors.Send(c.fd, portion)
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

// firstPortion returns the pieces for one system call.
func firstPortion(batch [][]byte) (portion [][]byte, size int) {
	for index, piece := range batch {
		if size += len(piece); size >= portionSize {
			return batch[:index+1], size
		}
	}

	return batch, size
}

// skipBytes drops the start of a batch that is longer than count.
func skipBytes(batch [][]byte, count int) [][]byte {
	for count >= len(batch[0]) {
		count -= len(batch[0])
		batch = batch[1:]
	}

	batch[0] = batch[0][count:]

	return batch
}

// writeRecords joins pieces, so that TLS makes full records of them.
func (c *connection) writeRecords(batch [][]byte) error {
	record := records.Get().(*[tlsRecordSize]byte)
	defer records.Put(record)

	for rest := net.Buffers(batch); len(rest) > 0; {
		n, _ := rest.Read(record[:])

		if _, err := c.stream.Write(record[:n]); err != nil {
			return err
		}
	}

	return nil
}
