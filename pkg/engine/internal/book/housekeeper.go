package book

import (
	"time"

	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

const (
	// A background scan visits this many slots a second, or more if a pass over the
	// book would otherwise take longer than maxPassSeconds.
	slotsPerSecond = 128 << 10
	maxPassSeconds = 600

	// Scattered tiers fill the journal and then cost a block each, so only this many are saved a second.
	tiersPerSecond = 4096
)

// housekeeper removes expired objects, saves changed tiers and keeps slot_reserve free.
type housekeeper struct {
	index     *Index
	committer *Committer
	down      *signals.Breaker

	expiryCursor, tierCursor uint32 // the slots at which the two scans go on
}

func (h *housekeeper) run() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	for {
		select {
		case <-ticker.C:
			h.tick()
		case <-h.index.lowOnSlots:
			for h.down.Err() == nil && h.index.EvictForSlots(h.index.slotGoal()) {
				h.committer.Throttle()
			}
		case <-h.down.Down():
			return
		}
	}
}

func (h *housekeeper) tick() {
	h.scan(&h.expiryCursor, func(first, end uint32) bool {
		h.index.removeExpired(first, end)

		return true
	})

	saved := 0
	h.scan(&h.tierCursor, func(first, end uint32) bool {
		saved += h.index.saveTiers(first, end)

		return saved < tiersPerSecond
	})
}

// scan visits one second's share of the slots, from the cursor on, or until visit returns false.
func (h *housekeeper) scan(cursor *uint32, visit func(first, end uint32) (more bool)) {
	end := h.index.End()

	for done := uint32(0); done < min(end, max(slotsPerSecond, end/maxPassSeconds)) && h.down.Err() == nil; done += scanBatch {
		if *cursor >= end {
			*cursor = 0
		}

		*cursor += scanBatch
		if !visit(*cursor-scanBatch, *cursor) {
			return
		}

		h.committer.Throttle()
	}
}

// removeExpired removes the expired objects in a range of slots.
func (x *Index) removeExpired(first, end uint32) {
	expiry := x.clock.Expiry()

	batch := x.lock()
	defer x.unlock(batch)

	for slot := first; slot < min(end, x.table.slots.End()); slot++ {
		if entry := x.table.at(slot); entry.first() && entry.expired(expiry) {
			x.remove(batch, slot)
			x.counters.Objects.Expired.Add(1)
		}
	}
}

// saveTiers journals the tiers that hits have changed in a range of slots, so that hot
// objects are still hot after a restart. It returns how many it saved.
func (x *Index) saveTiers(first, end uint32) (saved int) {
	batch := x.lock()
	defer x.unlock(batch)

	for slot := first; slot < min(end, x.table.slots.End()); slot++ {
		if entry := x.table.at(slot); entry.first() {
			if tier, changed := entry.heat.Save(); changed {
				batch.add(&format.Change{Operation: format.OpTier, Slot: slot, Value: uint64(tier)})
				saved++
			}
		}
	}

	return saved
}
