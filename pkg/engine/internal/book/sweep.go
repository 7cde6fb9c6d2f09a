package book

import (
	"errors"
	"time"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// Sieve says which objects a sweep removes.
type Sieve struct {
	// Covers may be given a head without its Meta, unless NeedsMeta is set.
	Covers    func(head *format.Head) bool
	NeedsMeta bool

	// Before is the sequence from which no object is covered.
	Before uint64

	// Pace is called before each object is judged for good, and ends the sweep with an error.
	Pace func() error
}

// Sweep removes every object that a sieve covers, or that cannot be read to tell.
// It returns how many, once that is durable.
func (b *Book) Sweep(sieve Sieve) (removed int, err error) {
	if err := b.Checkpoint(); err != nil {
		return 0, err
	}

	reader := b.writer.SlotReader()

	for ref := range b.Objects() {
		covered := b.covered(reader, ref, sieve)

		if err := errors.Join(b.Err(), sieve.Pace()); err != nil {
			return removed, err
		}

		if covered && b.Remove(ref) {
			removed++
			b.AwaitLine()
		}
	}

	return removed, b.Sync()
}

func (b *Book) covered(reader *ledger.SlotReader, ref Ref, sieve Sieve) bool {
	var (
		head format.Head
		err  error
	)

	if head.Description, head.Sequence, err = b.describe(reader, ref); err == nil {
		if head.Sequence >= sieve.Before {
			return false
		}

		if !sieve.NeedsMeta {
			return sieve.Covers(&head)
		}
	}

	reading, err := b.ReadHead(ref, &head)

	// A stalled store soon answers or goes offline. Its objects are not given up before that.
	for errors.Is(err, watchdog.ErrStalled) && b.Err() == nil && sieve.Pace() == nil {
		time.Sleep(lookAgainAfter)

		reading, err = b.ReadHead(ref, &head)
	}

	if err != nil {
		return true
	}
	defer reading.Release()

	return head.Sequence < sieve.Before && sieve.Covers(&head)
}
