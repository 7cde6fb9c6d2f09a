package cache

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
)

// maxPackers bounds the compressors with a memory of their own, of about a
// megabyte. Beyond them bodies are packed without one, a little less tightly.
const maxPackers = 4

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
