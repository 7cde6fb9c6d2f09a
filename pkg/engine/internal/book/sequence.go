package book

import (
	"sync/atomic"

	"mse/pkg/engine/internal/offheap"
)

// restartGap skips the numbers that a crashed process may have used for payload
// that never reached a journal.
const restartGap = 1 << 20

// Sequence numbers the objects, bodies and bans of all books, and the tickets of fetches.
type Sequence struct{ last atomic.Uint64 }

// Next returns a new number, whose low half is not 0.
func (s *Sequence) Next() uint64 {
	for {
		if next := s.last.Add(1); uint32(next) != 0 {
			return next
		}
	}
}

// Last returns a number at least as high as all that were given out.
func (s *Sequence) Last() uint64 { return s.last.Load() }

// Pass makes all later numbers higher than one that was found on disk.
func (s *Sequence) Pass(found uint64) {
	for {
		last := s.last.Load()
		if last >= found+restartGap || s.last.CompareAndSwap(last, found+restartGap) {
			return
		}
	}
}

// laps holds, by first slot, how often the low half of the sequence had wrapped when an
// object entered. An entry has room for the low half only, which a busy cache runs
// through in a day or two. Sixteen more bits last for centuries.
type laps struct{ *offheap.Table[uint16] }

func (l laps) set(slot uint32, sequence uint64) {
	// A page that is only read takes no memory, so the table is free until the first wrap.
	if lap := uint16(sequence >> 32); l.Items[slot] != lap {
		l.Items[slot] = lap
	}
}

func (l laps) whole(ref Ref) uint64 { return uint64(l.Items[ref.Slot])<<32 | uint64(ref.Sequence) }
