package cache

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"

	"mse/pkg/proxy/internal/message"
)

// maxPackers bounds the compressors with a memory of their own, of about a
// megabyte. Beyond them bodies are packed without one, a little less tightly.
const maxPackers = 4

const (
	// What a response holds while it is unpacked or packed for its client.
	unpackerMemory = 80 << 10
	packerMemory   = 512 << 10

	// maxVerifiedSize bounds the gzip bodies of known length that are unpacked on arrival
	// to check them. Larger ones are files, whose length can be trusted.
	maxVerifiedSize = 8 << 20
)

var (
	packersInUse atomic.Int32
	packers      = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}
	unpackers    = sync.Pool{New: func() any { return new(gzip.Reader) }}
)

// pack compresses what produce writes.
func pack(to io.Writer, produce func(*gzip.Writer) error) error {
	var packer *gzip.Writer

	defer packersInUse.Add(-1)

	if packersInUse.Add(1) <= maxPackers {
		packer = packers.Get().(*gzip.Writer)
		defer packers.Put(packer)

		packer.Reset(to)
	} else {
		packer, _ = gzip.NewWriterLevel(to, gzip.StatelessCompression)
	}

	if err := produce(packer); err != nil {
		return err
	}

	return packer.Close()
}

// unpacker reads a body in gzip. It starts at the first Read, which HEAD never makes.
type unpacker struct {
	packed io.Reader
	reader *gzip.Reader
}

func (u *unpacker) Read(into []byte) (int, error) {
	if u.reader == nil {
		reader := unpackers.Get().(*gzip.Reader)
		if err := reader.Reset(u.packed); err != nil {
			return 0, err
		}

		u.reader = reader
	}

	return u.reader.Read(into)
}

func (u *unpacker) release() {
	if u.reader != nil {
		unpackers.Put(u.reader)
	}
}

// copyVerified copies a body that is said to be in gzip, and fails if it is not whole and valid.
// It copies a bad body to the end all the same, for the clients that stream along.
func copyVerified(to io.Writer, from io.Reader) error {
	copier := &copyingReader{from: from, to: to, buffer: message.NewBuffer()}
	defer copier.buffer.Release()

	plain := &unpacker{packed: copier}
	defer plain.release()

	_, damage := io.Copy(io.Discard, plain)

	for copier.err == nil {
		copier.next()
	}

	switch {
	case copier.err != io.EOF:
		return copier.err
	case damage != nil:
		return fmt.Errorf("its gzip coding is broken: %w", damage)
	default:
		return nil
	}
}

// copyingReader is io.TeeReader with a buffer, so that the copy is written in large pieces.
type copyingReader struct {
	from   io.Reader
	to     io.Writer
	buffer *message.Buffer
	unread []byte
	err    error // of either side
}

func (c *copyingReader) Read(into []byte) (int, error) {
	for len(c.unread) == 0 {
		if c.err != nil {
			return 0, c.err
		}

		c.next()
	}

	n := copy(into, c.unread)
	c.unread = c.unread[n:]

	return n, nil
}

func (c *copyingReader) next() {
	n, err := c.from.Read(c.buffer[:])
	c.unread, c.err = c.buffer[:n], err

	if _, err := c.to.Write(c.unread); err != nil {
		c.err = err
	}
}
