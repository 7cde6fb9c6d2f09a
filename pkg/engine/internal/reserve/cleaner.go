// Package reserve keeps long free runs ready in a store, so that writers seldom wait.
//
// Evicting the coldest objects wherever they lie would leave holes too small to use. So
// the [Cleaner] works in rounds. It ranks objects from a sample, finds the windows (ranges
// of a segment) that hold the most cold bytes, and clears each window whole. Cold objects,
// whose rank is at most lru_painted, are evicted. Hot objects are moved.
//
// A cleaner owns only its move budget and scratch memory. One goroutine uses it, so it has
// no lock. It calls the book to evict and move objects, and the store to copy bytes and to
// remap segments. Neither calls back: a store signals a channel when it needs room.
package reserve

import (
	"math/rand/v2"
	"slices"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/store"
)

const (
	// Each new byte in a store adds this much to the move budget, which bounds the wear that
	// moves cause.
	moveShare = 0.25

	// The move budget grows to at most this share of the store.
	maxBudgetShare = 0.25

	// After this many failed rounds in a row, the cleaner also evicts the hot objects that it
	// cannot move.
	patientRounds = 2

	// After this many, it tells the waiting writers that it is stuck.
	maxFailedRounds = 5
)

// Cleaner makes room in one store.
type Cleaner struct {
	book   *book.Book
	store  *store.Store
	policy *evict.Policy
	demote func([]book.Ref) // may be nil
	random *rand.Rand       // seeded so that tests replay

	moveBudget   float64 // bytes that may be moved
	counted      int64   // store.Appended when the budget was last topped up
	failedRounds int     // in a row
	lastBest     int     // the most promising segment of the last sample

	gain    int64 // what this round has added to the reserve, less what its moves took
	longest int64 // the longest free run that this round has seen

	// scratch is reused for layouts, which would otherwise be most of the process's garbage.
	// Run drops it each second, so that an idle cleaner holds no memory.
	scratch [mappedSegments][]store.LiveExtent
}

// New makes a cleaner for a store that is in service. Unless demote is nil, the cleaner calls
// it with the objects that it is about to evict, so that the engine can copy them to a slower
// storage class. An object may be listed more than once.
func New(owner *book.Book, device *store.Store, demote func([]book.Ref)) *Cleaner {
	return &Cleaner{
		book:       owner,
		store:      device,
		policy:     owner.Store(device.Index).Policy,
		demote:     demote,
		random:     rand.New(rand.NewPCG(uint64(owner.UID)+uint64(device.Index), owner.Term)),
		moveBudget: float64(device.Target),
		counted:    device.Appended.Load(),
	}
}

// Run works until the store or its book goes down, or stop is closed.
func (c *Cleaner) Run(stop <-chan struct{}) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	defer c.store.EndRound(true)

	for {
		again := c.turn()

		var atOnce chan struct{}
		if again {
			atOnce = make(chan struct{})
			close(atOnce)
		}

		select {
		case <-atOnce:
		case <-c.store.Demand():
		case <-ticker.C:
			c.scratch = [mappedSegments][]store.LiveExtent{}
		case <-c.store.Down():
			return
		case <-c.book.Down():
			return
		case <-stop:
			return
		}
	}
}

// turn does one bounded piece of work, and reports whether more may help.
func (c *Cleaner) turn() (again bool) {
	// During a stall, evicting would not help: freed space cannot be reused before a commit.
	if c.store.Stalled().Raised() || !c.book.CanCommit() {
		return false
	}

	shortfall, wanted := c.store.Shortfall()

	// First list the space that is already free, which costs no eviction.
	segment, due := c.store.DueForRemap(shortfall > 0)
	if due {
		c.remap(segment, 0)
	}

	if shortfall == 0 || due {
		c.store.EndRound(false)

		return due
	}

	if c.round(shortfall, wanted) {
		c.failedRounds = 0
	} else {
		c.failedRounds++
	}

	stuck := c.failedRounds >= maxFailedRounds
	if stuck {
		c.failedRounds = 0
	}

	c.store.EndRound(stuck)

	return !stuck
}

// round clears some windows, and reports whether that made a run of the needed length.
func (c *Cleaner) round(shortfall, wanted int64) (gained bool) {
	appended := c.store.Appended.Load()
	c.moveBudget = min(c.moveBudget+moveShare*float64(appended-c.counted), maxBudgetShare*float64(c.store.Size))
	c.counted = appended

	length := max(c.store.MinRun, wanted)
	c.gain, c.longest = 0, 0

	painter, segments := c.sampleStore()
	extents, touched := c.chooseWindows(painter, segments, length, shortfall)
	c.clear(extents, c.failedRounds >= patientRounds)

	// The space can be reused only once the removals are durable.
	if c.book.SyncUnlessStalled() != nil {
		return false
	}

	for _, segment := range touched {
		c.remap(segment, 0)
	}

	return c.gain >= length/2 && c.longest >= length
}

// remap lists a segment's free runs. The layout is valid until the next remap with the same
// scratch buffer.
func (c *Cleaner) remap(segment, scratch int) store.Layout {
	slots, live := c.store.BeginRemap(segment)
	located := c.book.Locate(slices.Grow(c.scratch[scratch][:0], live), slots)
	layout := c.store.FinishRemap(segment, located)
	c.scratch[scratch] = layout.Live

	c.gain += layout.Gain
	for _, run := range layout.Free {
		c.longest = max(c.longest, run.Length)
	}

	return layout
}
