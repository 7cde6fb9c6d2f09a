package engine

import (
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/clock"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// pastGrace is how far past its grace an object of unknown age is reported to be. The margin
// is needed because the caller may have read the clock a while before the lookup.
const pastGrace = time.Minute

// settleLifetime applies a soft purge, if there was one, and reports whether the
// object is still of use.
//
// If the object was stored or soft-purged in the future, the clock has stepped back
// and its age is unknown. It is then stale beyond its grace, but can be revalidated.
func settleLifetime(description *format.Description, softPurged format.Seconds, now time.Time) (useful bool) {
	if softPurged != 0 {
		description.SoftPurge(softPurged)
	}

	if description.End() <= now.UnixMilli() {
		return false
	}

	if softPurged > format.SecondsAt(now) || storedAfter(description, now) {
		description.Expires = max(min(description.Expires, now.Add(-pastGrace).UnixMilli()-description.Grace), 0)
		description.Stored = min(description.Stored, description.Expires)
	}

	return true
}

func storedAfter(description *format.Description, now time.Time) bool {
	return description.Stored > now.Add(clock.Tolerance).UnixMilli()
}

// dropMisdated waits for the clock to settle after a step back, and then removes the
// objects that this run has stored while the clock was ahead. They would otherwise
// turn fresh again when their time comes.
func (v *invalidator) dropMisdated(firstSequence uint64) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	filter := book.Filter{Before: format.MaxSequence, Covers: func(head *format.Head) bool {
		return head.Sequence > firstSequence && storedAfter(&head.Description, v.clock.Now())
	}}

	for {
		select {
		case <-ticker.C:
		case <-v.closed.Down():
			return
		}

		if !v.clock.SettledAfterStepBack() {
			continue
		}

		var head format.Head

		v.memory.Visit(0, v.memory.End(), func(id memory.ID) {
			if v.memory.Entry(id).Head {
				if v.memory.viewHead(id, &head); filter.Covers(&head) {
					v.memory.Remove(id)
				}
			}
		})

		for _, device := range v.books.all() {
			if current := device.current.Load(); current != nil {
				filter.Pace = v.pacer(device, current, false)
				_, _ = current.Sweep(filter) // fails only if the book leaves service
			}
		}
	}
}
