package salvage

import (
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/format"
)

// surveyBatch is how much Survey reads at a time.
const surveyBatch = 1 << 20

// Survey reads a range of whole blocks only to add its bad sectors to Found. Before
// each batch it calls stop, and ends with its error.
func (r *Reader) Survey(start, end int64, stop func() error) error {
	batch := buffer.Get(surveyBatch)
	defer batch.Release()

	for offset := start; offset < end; offset += surveyBatch {
		if err := stop(); err != nil {
			return err
		}

		if _, err := r.Read(aio.Request{Buffer: batch.Bytes[:min(surveyBatch, end-offset)], Offset: offset}); err != nil {
			return err
		}
	}

	return nil
}

// Heal writes the places that Read has found, which makes a drive replace the
// sectors with spares. It does not sync.
//
// A sector that is still unreadable becomes zeros, so nothing may rely on its content
// any more. The other sectors of its block are written back as they are, because a
// drive can replace only a whole physical sector. Nobody else may write those blocks
// meanwhile.
func (r *Reader) Heal() error {
	r.mu.Lock()
	places := r.found
	r.found = nil
	r.mu.Unlock()

	for _, place := range places {
		for offset := format.RoundDown(place.Offset, format.BlockSize); offset < place.End(); offset += format.BlockSize {
			if err := r.healBlock(offset, places); err != nil {
				return err
			}
		}
	}

	return nil
}

func (r *Reader) healBlock(offset int64, known Places) error {
	block := aio.Request{Buffer: aio.Buffer(format.BlockSize), Offset: offset}

	bad, err := r.narrow(block)
	if err != nil {
		return err
	}

	// The caller has not given up what lies in a sector that went bad only just now.
	if slices.ContainsFunc(bad, func(place Place) bool { return !known.cover(place) }) {
		return nil
	}

	return r.device.Write(block)
}

// Readable reports whether a place can be read now.
func (r *Reader) Readable(place Place) bool {
	batch := aio.Buffer(int(min(place.Length, surveyBatch)))

	for offset := place.Offset; offset < place.End(); offset += surveyBatch {
		if r.device.Read(aio.Request{Buffer: batch[:min(surveyBatch, place.End()-offset)], Offset: offset}) != nil {
			return false
		}
	}

	return true
}
