package book

import (
	"slices"

	"mse/pkg/format"
)

// Bans returns the bans that some object has yet to be tested against.
func (b *Book) Bans() []format.Ban {
	b.mu.RLock()
	defer b.mu.RUnlock()

	return slices.Clone(b.bans)
}

// AddBan lines up a ban, newer than all before it. It reports whether the journal
// has room; if not, the caller must sweep the book before it relies on the ban.
func (b *Book) AddBan(ban format.Ban) bool {
	b.mu.Lock()
	defer b.mu.Unlock()

	size := ban.Size()
	if b.line.banBytes+size > b.Geometry.BanListSize || size > int64(b.line.frameCapacity) {
		return false
	}

	change := ban.Change()
	b.line.add(&change)
	b.line.banBytes += size
	b.bans = append(b.bans, ban)

	return true
}

// RetireBans forgets the bans up to a sequence, after a sweep has applied them.
func (b *Book) RetireBans(through uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()

	retired := 0
	for ; retired < len(b.bans) && b.bans[retired].Sequence <= through; retired++ {
		b.line.banBytes -= b.bans[retired].Size()
	}

	if retired > 0 {
		b.bans = slices.Delete(b.bans, 0, retired)
		b.line.add(&format.Change{Operation: format.OpRetireBans, Value: through})
	}
}
