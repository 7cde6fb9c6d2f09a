package slicer

import (
	"context"
	"slices"
	"sync"

	"mse/pkg/engine"
)

// generation is where the readers and pulls of one object meet. A reader comes here only once it has met a gap.
type generation struct {
	users int // guarded by its shard of the generationTable

	mutex   sync.Mutex    // guards the rest, and the shared fields of each demand and pull
	changed chan struct{} // closed and replaced whenever a demand or a pull has moved
	demands []*demand
	pulls   []*pull

	// unkept means that the engine refused the latest slice. Reading ahead is then of no use.
	unkept bool
}

// demand is what one reader wants, in slice indexes.
type demand struct {
	position int64 // the slice that it reads, or is about to
	end      int64 // it wants no slice from here on
	window   int64 // how many slices from position on may be fetched for it now

	// fetchedTo is the end of the slices that have been fetched ahead for it.
	fetchedTo int64

	// A pull hands a reader that lacks its slice an open object before it writes the
	// first byte. So the reader gets the slice even if the engine cannot keep it.
	lacking bool
	handed  *engine.Object

	failure error // of a pull for the slice at position
}

// limit returns the end of the slices that may be fetched for a reader now.
func (g *generation) limit(d *demand) int64 {
	if g.unkept {
		return min(d.position+1, d.end)
	}

	return min(d.position+d.window, d.end)
}

// interest is what the readers want a pull to do about its next slice.
type interest int

const (
	unwanted interest = iota
	later             // a reader will want it when it has moved on by one slice
	now               // it lies in a reader's window
)

func (g *generation) interestIn(index int64) interest {
	found := unwanted

	for _, d := range g.demands {
		switch limit := g.limit(d); {
		case index == d.position && d.lacking, d.position < index && index < limit:
			return now
		case index == limit && index < d.end:
			found = later
		}
	}

	return found
}

// isInWindow reports whether any reader is at a slice, or may have it fetched ahead.
func (g *generation) isInWindow(index int64) bool {
	return slices.ContainsFunc(g.demands, func(d *demand) bool { return d.position <= index && index < g.limit(d) })
}

// pullFor returns a pull that is at a slice, or is writing the slice before it and will go on.
func (g *generation) pullFor(index int64) *pull {
	var near *pull

	for _, p := range g.pulls {
		if p.next == index {
			return p
		}

		if p.next+1 == index && p.writer != nil && index < p.end {
			near = p
		}
	}

	return near
}

// isOnItsWay reports whether a pull that lies between two slices is going to reach the second.
func (g *generation) isOnItsWay(from, index int64) bool {
	return slices.ContainsFunc(g.pulls, func(p *pull) bool { return from-1 <= p.next && p.next <= index && index < p.end })
}

func (g *generation) wake() {
	close(g.changed)
	g.changed = make(chan struct{})
}

// await gives up the mutex until something has changed.
func (g *generation) await(ctx context.Context) error {
	changed := g.changed

	g.mutex.Unlock()
	defer g.mutex.Lock()

	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func remove[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}
