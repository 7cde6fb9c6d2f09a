package salvage

import (
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/format"
)

// scrubBatch is how many bytes Scrub reads at a time.
const scrubBatch = 1 << 20

// Scrub reads a range of whole blocks, only to add its bad sectors to Found. It calls stop
// before each batch, and ends early if that returns an error.
func (r *Reader) Scrub(start, end int64, stop func() error) error {
	batch := buffer.Get(scrubBatch)
	defer batch.Release()

	for offset := start; offset < end; offset += scrubBatch {
		if err := stop(); err != nil {
			return err
		}

		if _, err := r.Read(aio.Request{Buffer: batch.Bytes[:min(scrubBatch, end-offset)], Offset: offset}); err != nil {
			return err
		}
	}

	return nil
}

// Heal rewrites the bad ranges that Read has found, which makes a drive replace the sectors
// with spares. It does not sync.
//
// A sector that is still unreadable becomes zeros, so nothing may rely on its content
// any more. The other sectors of its block are written back as they are, because a
// drive can replace only a whole physical sector. Nobody else may write those blocks
// meanwhile.
func (r *Reader) Heal() error {
	r.mu.Lock()
	ranges := r.found
	r.found = nil
	r.mu.Unlock()

	for _, bad := range ranges {
		for offset := format.RoundDown(bad.Offset, format.BlockSize); offset < bad.End(); offset += format.BlockSize {
			if err := r.healBlock(offset, ranges); err != nil {
				return err
			}
		}
	}

	return nil
}

func (r *Reader) healBlock(offset int64, known BadRanges) error {
	block := aio.Request{Buffer: aio.Buffer(format.BlockSize), Offset: offset}

	bad, err := r.findBadSectors(block)
	if err != nil {
		return err
	}

	// Skip a block in which another sector has just gone bad: the caller still relies on that
	// sector's content, and must not read zeros there.
	if slices.ContainsFunc(bad, func(found BadRange) bool { return !known.cover(found) }) {
		return nil
	}

	return r.device.Write(block)
}

// Readable reports whether a range that was bad can be read now.
func (r *Reader) Readable(bad BadRange) bool {
	batch := aio.Buffer(int(min(bad.Length, scrubBatch)))

	for offset := bad.Offset; offset < bad.End(); offset += scrubBatch {
		if r.device.Read(aio.Request{Buffer: batch[:min(scrubBatch, bad.End()-offset)], Offset: offset}) != nil {
			return false
		}
	}

	return true
}
