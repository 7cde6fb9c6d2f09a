// Package workload makes seeded synthetic traffic: which object is requested, how large it is and
// what it holds. It does no I/O of its own, and keeps no state per object.
package workload

import (
	"bytes"
	"io"
	"math/rand/v2"
	"sync"
)

// period is the length of the random block from which all bodies are cut. It is prime, so that
// bytes from a wrong offset in the right object differ. It is also small enough for the CPU cache.
const period = 262139

// noise is two periods long, so that one whole period follows every start.
var noise = sync.OnceValue(func() []byte {
	once := make([]byte, period)
	rand.NewChaCha8([32]byte{}).Read(once)

	return bytes.Repeat(once, 2)
})

// Object is a synthetic object. Its body is derived from its id, so generating it costs nothing
// and checking it is one comparison.
type Object struct {
	ID   uint64
	Size int64
}

// piece returns the next bytes of the body from an offset, at most limit of them.
func (o Object) piece(offset, limit int64) []byte {
	start := int64((o.ID%period + uint64(offset)) % period)

	return noise()[start : start+min(limit, period)]
}

// WriteTo writes the body.
func (o Object) WriteTo(writer io.Writer) (int64, error) {
	var written int64

	for written < o.Size {
		count, err := writer.Write(o.piece(written, o.Size-written))
		written += int64(count)

		if err != nil {
			return written, err
		}
	}

	return written, nil
}

// ReadAt reads the body at an offset, as an io.ReaderAt.
func (o Object) ReadAt(into []byte, offset int64) (count int, err error) {
	for count < len(into) && offset < o.Size {
		copied := copy(into[count:], o.piece(offset, o.Size-offset))
		count += copied
		offset += int64(copied)
	}

	if count < len(into) {
		return count, io.EOF
	}

	return count, nil
}

// Holds reports whether the body has data at an offset.
func (o Object) Holds(data []byte, offset int64) bool {
	if offset+int64(len(data)) > o.Size {
		return false
	}

	for len(data) > 0 {
		want := o.piece(offset, int64(len(data)))
		if !bytes.Equal(data[:len(want)], want) {
			return false
		}

		data = data[len(want):]
		offset += int64(len(want))
	}

	return true
}
