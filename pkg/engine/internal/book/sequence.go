package book

import (
	"sync/atomic"

	"mse/pkg/engine/internal/offheap"
)

// restartGap is how many numbers are skipped at a start. A crashed process may have used
// them for payload that no journal records, and that payload must never pass for a new object's.
const restartGap = 1 << 20

// Sequence numbers the objects, bodies and bans of all books, and the tickets of fetches.
type Sequence struct{ last atomic.Uint64 }

// Next returns a new number, whose low 32 bits are not 0: in an entry, 0 means no object.
func (s *Sequence) Next() uint64 {
	for {
		if next := s.last.Add(1); uint32(next) != 0 {
			return next
		}
	}
}

// Last returns a number at least as high as every number given out.
func (s *Sequence) Last() uint64 { return s.last.Load() }

// Pass makes all later numbers higher than a number that was found on disk.
func (s *Sequence) Pass(found uint64) {
	for {
		last := s.last.Load()
		if last >= found+restartGap || s.last.CompareAndSwap(last, found+restartGap) {
			return
		}
	}
}

// sequenceWraps holds bits 32 to 47 of each object's sequence number, by first slot. An entry has
// room only for the low 32 bits, which wrap in a day or two in a busy cache. Sixteen more
// bits last for centuries.
type sequenceWraps struct{ *offheap.Table[uint16] }

func (w sequenceWraps) set(slot uint32, sequence uint64) {
	// A page that is only read takes no memory, so the table is free until the first wrap.
	if wraps := uint16(sequence >> 32); w.Items[slot] != wraps {
		w.Items[slot] = wraps
	}
}

func (w sequenceWraps) whole(ref Ref) uint64 {
	return uint64(w.Items[ref.Slot])<<32 | uint64(ref.Sequence)
}
