package engine

import (
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

const (
	// Bans come in bursts, and one sweep serves all that have gathered.
	sweepDelay = time.Second

	// A sweep that nobody waits for alternates between working and resting for this long.
	sweepTurn = 5 * time.Millisecond
)

// sweepBans tests every object against the bans, so that they can be retired.
func (v *invalidator) sweepBans() {
	for {
		select {
		case <-v.bans.added:
		case <-v.closed.Down():
			return
		}

		hurried := false

		select {
		case <-time.After(sweepDelay):
		case <-v.bans.urgent:
			hurried = true
		case <-v.closed.Down():
			return
		}

		if bans := v.bans.current(); len(bans) > 0 {
			v.sweep(bans, hurried)
		}
	}
}

func (v *invalidator) sweep(bans []activeBan, hurried bool) {
	var head format.Head

	v.memory.Visit(0, v.memory.End(), func(id memory.ID) {
		if entry := v.memory.Entry(id); entry.Head && (entry.Book == 0 || entry.Unsaved) {
			v.memory.viewHead(id, &head)

			if v.memory.banned(id, &head, bans) && v.memory.Remove(id) {
				// The book's sweep sees only the headers from before the refresh, so remove
				// the object here.
				if at, live := v.books.locate(v.memory, id); entry.Unsaved && live {
					at.book.Remove(at.ref)
				}

				v.counters.objects.Banned.Add(1)
			}
		}
	})

	// A book that fails or leaves meanwhile has the bans in its journal, or in the statelog.
	_ = v.books.each(func(device *bookDevice) error {
		if current := device.current.Load(); current != nil && v.sweepBook(current, bans, v.pacer(device, current, hurried)) == nil {
			current.RetireBans(bans[len(bans)-1].Sequence)
		}

		return nil
	})

	if v.closed.Err() == nil {
		v.bans.retire(len(bans))
	}
}

// pacer returns a function that makes a sweep rest between turns. It ends the sweep if the
// book leaves service, since the book's stores can then no longer be read.
func (v *invalidator) pacer(device *bookDevice, swept *book.Book, hurried bool) func() error {
	turnBegan := time.Now()

	return func() error {
		if !hurried && time.Since(turnBegan) > sweepTurn {
			hurried = len(v.bans.urgent) > 0
			if !hurried {
				time.Sleep(sweepTurn)
			}

			turnBegan = time.Now()
		}

		if device.current.Load() != swept {
			return errBookOffline
		}

		return v.closed.Err()
	}
}

func (v *invalidator) sweepBook(target *book.Book, bans []activeBan, pace func() error) error {
	filter := book.Filter{Covers: func(head *format.Head) bool { return anyCovers(bans, head) }, Pace: pace}
	for _, ban := range bans {
		filter.NeedsMeta = filter.NeedsMeta || ban.NeedsMeta
		filter.Before = max(filter.Before, ban.Sequence)
	}

	removed, err := target.Sweep(filter)
	v.counters.objects.Banned.Add(int64(removed))

	return err
}
