// Package coding packs, unpacks and verifies bodies in gzip. It owns the pools of
// compressors and decompressors, and knows nothing of headers.
package coding

import (
	"io"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
)

// The memory that a response holds while it is unpacked or packed for its client.
const (
	UnpackerMemory = 80 << 10
	PackerMemory   = 512 << 10
)

// maxStatefulPackers bounds the compressors that keep their tables, of about a megabyte,
// between writes. Further bodies are packed by stateless ones, a little less tightly.
const maxStatefulPackers = 4

var (
	packersInUse atomic.Int32
	packers      = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}
	unpackers    = sync.Pool{New: func() any { return new(gzip.Reader) }}
)

// Packer compresses what is written to it. Flush sends on all that it has been given.
type Packer interface {
	io.Writer
	Flush() error
}

// Pack writes to a writer, in gzip, what produce writes to its Packer.
func Pack(to io.Writer, produce func(Packer) error) error {
	var packer *gzip.Writer

	defer packersInUse.Add(-1)

	if packersInUse.Add(1) <= maxStatefulPackers {
		packer = packers.Get().(*gzip.Writer)
		defer packers.Put(packer)

		packer.Reset(to)
	} else {
		// It fails only for an unknown level.
		packer, _ = gzip.NewWriterLevel(to, gzip.StatelessCompression)
	}

	if err := produce(packer); err != nil {
		return err
	}

	return packer.Close()
}

// Unpacker reads a body that is in gzip. It takes a decompressor at the first Read,
// so a response to HEAD needs none.
type Unpacker struct {
	Packed io.Reader
	reader *gzip.Reader
}

func (u *Unpacker) Read(into []byte) (int, error) {
	if u.reader == nil {
		reader := unpackers.Get().(*gzip.Reader)
		if err := reader.Reset(u.Packed); err != nil {
			return 0, err
		}

		u.reader = reader
	}

	return u.reader.Read(into)
}

// Release returns the decompressor to its pool.
func (u *Unpacker) Release() {
	if u.reader != nil {
		unpackers.Put(u.reader)
		u.reader = nil
	}
}
