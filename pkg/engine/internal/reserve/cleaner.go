// Package reserve keeps large free runs ready in a store.
//
// Evicting the coldest objects wherever they lie would leave holes too small to
// use. So the cleaner ranks objects from a sample, finds the windows of a store in
// which the cold ones lie thickest, and clears those whole: it evicts what is
// painted, and moves what is hot.
package reserve

import (
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/store"
)

const (
	// For each new byte in a store, this share of a byte may be moved.
	moveShare = 0.25

	// The allowance for moves is saved up to this share of the store.
	maxSavings = 0.25

	// Rounds without gain after which the cleaner stops sparing hot objects, and then gives up.
	patientRounds = 2
	lastRound     = 5
)

// Cleaner tends one store.
type Cleaner struct {
	book  *book.Book
	shelf *book.Shelf
	store *store.Store

	// rescue may copy objects elsewhere before they are evicted. It may be nil.
	rescue func([]book.Ref)

	savings   float64 // bytes that may be moved
	counted   int64   // new bytes that have gone into the savings
	fruitless int
	lastBest  int // the segment that gave the most last time

	// What this round has added to the reserve, less what its moves took, and the
	// longest run that it has seen.
	gain, longest int64

	// sheets are reused for layouts, which would otherwise be most of the process's garbage.
	sheets [mappedSegments][]store.Occupant
}

// New makes a cleaner for a store that is in service.
func New(owner *book.Book, device *store.Store, rescue func([]book.Ref)) *Cleaner {
	cleaner := &Cleaner{book: owner, shelf: owner.Shelf(device.Index), store: device, rescue: rescue}
	cleaner.counted = device.Appended.Load()
	cleaner.savings = float64(device.Target)

	return cleaner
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
			c.sheets = [mappedSegments][]store.Occupant{}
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
	// Space that it freed now could not be reused before the device answers.
	if c.store.Stalled().Raised() || !c.book.CanCommit() {
		return false
	}

	shortfall, wanted := c.store.Shortfall()

	// Holes that are there already cost no object.
	segment, neglected := c.store.Neglected(shortfall > 0)
	if neglected {
		c.remap(segment, 0)
	}

	if shortfall == 0 || neglected {
		c.store.EndRound(false)

		return neglected
	}

	if c.round(shortfall, wanted) {
		c.fruitless = 0
	} else {
		c.fruitless++
	}

	stuck := c.fruitless >= lastRound
	if stuck {
		c.fruitless = 0
	}

	c.store.EndRound(stuck)

	return !stuck
}

// round clears some windows, and reports whether that made a run that was needed.
func (c *Cleaner) round(shortfall, wanted int64) (gained bool) {
	fresh := c.store.Appended.Load()
	c.savings = min(c.savings+moveShare*float64(fresh-c.counted), maxSavings*float64(c.store.Size))
	c.counted = fresh

	length := max(c.store.MinRun, wanted)
	c.gain, c.longest = 0, 0

	painter, segments := c.survey()
	occupants, touched := c.chooseWindows(painter, segments, length, shortfall)
	c.clear(occupants, c.fruitless >= patientRounds)

	// The space is free only once the book says so durably.
	if c.book.SyncUnlessStalled() != nil {
		return false
	}

	for _, segment := range touched {
		c.remap(segment, 0)
	}

	return c.gain >= length/2 && c.longest >= length
}

// remap returns a layout that is valid until the next one on the same sheet.
func (c *Cleaner) remap(segment, sheet int) store.Layout {
	layout := c.store.Remap(segment, c.book.Locate, c.sheets[sheet])
	c.sheets[sheet] = layout.Occupants

	c.gain += layout.Gain
	for _, run := range layout.Free {
		c.longest = max(c.longest, run.Length)
	}

	return layout
}
