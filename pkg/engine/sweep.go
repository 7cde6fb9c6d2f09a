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

	// A sweep that nobody waits for rests as long as it works, in turns of this length.
	sweepTurn = 5 * time.Millisecond
)

// sweepBans tests every object against the bans, so that they can be retired.
func (e *Engine) sweepBans() {
	for {
		select {
		case <-e.bans.added:
		case <-e.closed.Down():
			return
		}

		hurried := false

		select {
		case <-time.After(sweepDelay):
		case <-e.bans.urgent:
			hurried = true
		case <-e.closed.Down():
			return
		}

		if bans := e.bans.current(); len(bans) > 0 {
			e.sweep(bans, hurried)
		}
	}
}

func (e *Engine) sweep(bans []activeBan, hurried bool) {
	var head format.Head

	e.memory.Visit(0, e.memory.End(), func(id memory.ID) {
		if entry := e.memory.Entry(id); entry.Head && (entry.Book == 0 || entry.Unsaved) {
			e.viewHead(id, &head)

			if e.banned(id, &head, bans) && e.memory.Remove(id) {
				// The book's own sweep sees only the headers from before the refresh.
				if at, live := e.homeOf(id); entry.Unsaved && live {
					at.book.Remove(at.ref)
				}

				e.counters.objects.Banned.Add(1)
			}
		}
	})

	// A book that fails or leaves meanwhile has the bans in its journal, or in the statelog.
	_ = eachBook(e.books, func(device *bookDevice) error {
		if current := device.current.Load(); current != nil && e.sweepBook(current, bans, e.pacer(device, current, hurried)) == nil {
			current.RetireBans(bans[len(bans)-1].Sequence)
		}

		return nil
	})

	if e.closed.Err() == nil {
		e.bans.retire(len(bans))
	}
}

// pacer makes a sweep rest, and ends that of a book that is leaving, whose stores can
// no longer be read.
func (e *Engine) pacer(device *bookDevice, swept *book.Book, hurried bool) func() error {
	turnBegan := time.Now()

	return func() error {
		if !hurried && time.Since(turnBegan) > sweepTurn {
			hurried = len(e.bans.urgent) > 0
			if !hurried {
				time.Sleep(sweepTurn)
			}

			turnBegan = time.Now()
		}

		if device.current.Load() != swept {
			return errBookOffline
		}

		return e.closed.Err()
	}
}

func (e *Engine) sweepBook(target *book.Book, bans []activeBan, pace func() error) error {
	sieve := book.Sieve{Covers: func(head *format.Head) bool { return anyCovers(bans, head) }, Pace: pace}
	for _, ban := range bans {
		sieve.NeedsMeta = sieve.NeedsMeta || ban.NeedsMeta
		sieve.Before = max(sieve.Before, ban.Sequence)
	}

	removed, err := target.Sweep(sieve)
	e.counters.objects.Banned.Add(int64(removed))

	return err
}
