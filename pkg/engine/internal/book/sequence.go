package book

import "sync/atomic"

// restartGap skips the numbers that a crashed process may have used for payload
// that never reached a journal.
const restartGap = 1 << 20

// Sequence numbers the objects, bodies and bans of all books.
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

// pass makes all later numbers higher than one that was found on disk.
func (s *Sequence) pass(found uint64) {
	for {
		last := s.last.Load()
		if last >= found+restartGap || s.last.CompareAndSwap(last, found+restartGap) {
			return
		}
	}
}
