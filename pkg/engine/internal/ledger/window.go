package ledger

import (
	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// window is a read-ahead buffer, for callers that read small pieces mostly in order.
type window struct {
	reader *salvage.Reader
	size   int64
	buffer []byte
	start  int64
	filled int64

	// unreadable lists the sectors of the buffer that hold zeros in place of their content.
	unreadable salvage.BadRanges
}

// at returns the bytes at offset, which must lie within one block. It reads ahead no further
// than limit. The result is valid until the next call.
func (w *window) at(offset, length, limit int64) ([]byte, error) {
	if offset < w.start || offset+length > w.start+w.filled {
		if w.buffer == nil {
			w.buffer = aio.Buffer(int(w.size))
		}

		w.start, w.filled = format.RoundDown(offset, format.BlockSize), 0
		wanted := min(w.size, format.RoundUp(limit, format.BlockSize)-w.start)

		var err error
		if w.unreadable, err = w.reader.Read(aio.Request{Buffer: w.buffer[:wanted], Offset: w.start}); err != nil {
			return nil, err
		}

		w.filled = wanted
	}

	return w.buffer[offset-w.start:][:length], nil
}
