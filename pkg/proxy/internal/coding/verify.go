package coding

import (
	"fmt"
	"io"

	"mse/pkg/proxy/internal/message"
)

// CopyVerified copies a body that is said to be in gzip, and fails if it is not whole and valid.
// It copies a bad body to the end all the same, for the clients that stream along.
func CopyVerified(to io.Writer, from io.Reader) (plainSize int64, err error) {
	copier := &copyingReader{from: from, to: to, buffer: message.NewBuffer()}
	defer copier.buffer.Release()

	plain := Unpacker{Packed: copier}
	defer plain.Release()

	plainSize, damage := io.Copy(io.Discard, &plain)

	for copier.err == nil {
		copier.next()
	}

	switch {
	case copier.err != io.EOF:
		return 0, copier.err
	case damage != nil:
		return 0, fmt.Errorf("its gzip coding is broken: %w", damage)
	default:
		return plainSize, nil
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
