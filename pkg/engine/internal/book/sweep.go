package book

import (
	"errors"
	"time"

	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// Filter says which objects a sweep removes.
type Filter struct {
	// Covers reports whether to remove an object. The head record may lack its Meta unless
	// NeedsMeta is set, which costs a read from the store for each object.
	Covers    func(head *format.Head) bool
	NeedsMeta bool

	// Before spares every object with this sequence number or a higher one.
	Before uint64

	// Pace is called at least once for each object, before the object is removed. It may
	// sleep to slow the sweep down. If it returns an error, the sweep ends.
	Pace func() error
}

// Sweep durably removes every object that the filter covers, and returns how many it removed.
// An object that cannot be read is removed too, because the filter might cover it.
// Slices are never tested: they follow their parent.
func (b *Book) Sweep(filter Filter) (removed int, err error) {
	// Descriptions are read from the tables, which must first show every object.
	if err := b.Checkpoint(); err != nil {
		return 0, err
	}

	reader := b.descriptions()

	for ref := range b.Objects() {
		covered := !b.Mark(ref).IsSlice() && b.covered(reader, ref, filter)

		if err := errors.Join(b.Err(), filter.Pace()); err != nil {
			return removed, err
		}

		if covered && b.Remove(ref) {
			removed++
			b.Throttle()
		}
	}

	return removed, b.Sync()
}

func (b *Book) covered(reader descriptionReader, ref Ref, filter Filter) bool {
	var (
		head format.Head
		err  error
	)

	if head.Description, head.Sequence, err = reader.read(ref); err == nil {
		if head.Sequence >= filter.Before {
			return false
		}

		if !filter.NeedsMeta {
			return filter.Covers(&head)
		}
	}

	buffer, err := b.ReadHead(ref, &head)

	// A stalled store soon answers or goes offline. Wait for that, so that a short stall costs no objects.
	for errors.Is(err, watchdog.ErrStalled) && b.Err() == nil && filter.Pace() == nil {
		time.Sleep(stallPollInterval)

		buffer, err = b.ReadHead(ref, &head)
	}

	if err != nil {
		return true
	}
	defer buffer.Release()

	return head.Sequence < filter.Before && filter.Covers(&head)
}
