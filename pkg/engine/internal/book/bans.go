package book

import (
	"errors"
	"slices"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

// Bans returns the bans that some object has yet to be tested against.
func (b *Book) Bans() []format.Ban {
	b.mu.RLock()
	defer b.mu.RUnlock()

	return slices.Clone(b.bans)
}

// AddBan lines up a ban, newer than all before it. It reports whether the journal
// has room; if not, the caller must sweep the book before it relies on the ban.
func (b *Book) AddBan(ban format.Ban) bool {
	b.mu.Lock()
	defer b.mu.Unlock()

	size := ban.Size()
	if b.line.banBytes+size > b.Geometry.BanListSize || size > int64(b.line.frameCapacity) {
		return false
	}

	change := ban.Change()
	b.line.add(&change)
	b.line.banBytes += size
	b.bans = append(b.bans, ban)

	return true
}

// RetireBans forgets the bans up to a sequence, after a sweep has applied them.
func (b *Book) RetireBans(through uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()

	retired := 0
	for ; retired < len(b.bans) && b.bans[retired].Sequence <= through; retired++ {
		b.line.banBytes -= b.bans[retired].Size()
	}

	if retired > 0 {
		b.bans = slices.Delete(b.bans, 0, retired)
		b.line.add(&format.Change{Operation: format.OpRetireBans, Value: through})
	}
}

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
	if err != nil {
		return true
	}
	defer reading.Release()

	return head.Sequence < sieve.Before && sieve.Covers(&head)
}
