package evict

import (
	"sync/atomic"

	"mse/pkg/format"
)

const (
	tiers = format.MaxTier + 1

	stampBits  = 28
	stampMask  = 1<<stampBits - 1
	savedShift = stampBits
	tierShift  = stampBits + 2
)

// Heat is all that the policy knows of one object. From the top: its tier (2 bits), the tier
// last saved to disk (2 bits), and the tick of its last use (28 bits).
type Heat uint32

func newHeat(tier uint8, stamp uint32) Heat {
	return Heat(tier)<<tierShift | Heat(tier)<<savedShift | Heat(stamp&stampMask)
}

// Tier returns the tier, from 0 for the coldest.
func (h Heat) Tier() uint8 {
	return uint8(h >> tierShift)
}

func (h Heat) saved() uint8 {
	return uint8(h>>savedShift) % tiers
}

// with returns the heat after a use, or after a move to another tier.
func (h Heat) with(tier uint8, stamp uint32) Heat {
	return Heat(tier)<<tierShift | Heat(h.saved())<<savedShift | Heat(stamp&stampMask)
}

// Cell holds a Heat that hits change without a lock.
type Cell struct{ word atomic.Uint32 }

// Load returns the heat.
func (c *Cell) Load() Heat { return Heat(c.word.Load()) }

// Store sets the heat.
func (c *Cell) Store(heat Heat) { c.word.Store(uint32(heat)) }

// Save returns the tier if it differs from the one last saved, and notes it as saved.
func (c *Cell) Save() (tier uint8, changed bool) {
	heat := c.Load()
	if heat.Tier() == heat.saved() {
		return 0, false
	}

	return heat.Tier(), c.word.CompareAndSwap(uint32(heat), uint32(newHeat(heat.Tier(), uint32(heat))))
}
