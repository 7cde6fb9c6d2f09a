package book

import (
	"time"

	"mse/pkg/format"
)

const (
	// The hand that looks for expired objects passes this many slots a second, or
	// more if a lap would otherwise take longer than maxLapSeconds.
	slotsPerSecond = 128 << 10
	maxLapSeconds  = 600

	// Saving a tier dirties a block of the table, so it is rationed.
	tiersPerSecond = 4096
)

// keepHouse removes expired objects, saves tiers and keeps the reserve of slots.
func (b *Book) keepHouse() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()

	var expiryHand, tierHand uint32

	for {
		select {
		case <-ticker.C:
			b.advanceHand(&expiryHand, b.expire)

			saved := 0
			b.advanceHand(&tierHand, func(first, end uint32) bool {
				saved += b.saveTiers(first, end)

				return saved < tiersPerSecond
			})
		case <-b.lowOnSlots:
			for b.Err() == nil && b.Liberate(b.slotGoal()) {
				b.AwaitLine()
			}
		case <-b.Down():
			return
		}
	}
}

// advanceHand does one second's part of a lap, or less if visit says so.
func (b *Book) advanceHand(hand *uint32, visit func(first, end uint32) (more bool)) {
	end := b.End()

	for done := uint32(0); done < min(end, max(slotsPerSecond, end/maxLapSeconds)) && b.Err() == nil; done += scanBatch {
		if *hand >= end {
			*hand = 0
		}

		*hand += scanBatch
		if !visit(*hand-scanBatch, *hand) {
			return
		}

		b.AwaitLine()
	}
}

func (b *Book) expire(first, end uint32) (more bool) {
	expiry := b.options.Clock.Expiry()

	b.mu.Lock()
	defer b.mu.Unlock()

	for slot := first; slot < min(end, b.slots.End()); slot++ {
		if entry := &b.entries.Items[slot]; entry.first() && entry.expired(expiry) {
			b.remove(slot)
			b.counters.Objects.Expired.Add(1)
		}
	}

	return true
}

func (b *Book) saveTiers(first, end uint32) (saved int) {
	b.mu.Lock()
	defer b.mu.Unlock()

	for slot := first; slot < min(end, b.slots.End()); slot++ {
		if entry := &b.entries.Items[slot]; entry.first() {
			if tier, changed := entry.heat.Save(); changed {
				b.line.add(&format.Change{Operation: format.OpTier, Slot: slot, Value: uint64(tier)})
				saved++
			}
		}
	}

	return saved
}
