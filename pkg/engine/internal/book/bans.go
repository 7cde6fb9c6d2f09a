package book

import (
	"slices"
	"sync"

	"mse/pkg/counter"
	"mse/pkg/format"
)

// BanList holds the bans that some object of the book has yet to be tested against.
type BanList struct {
	pending  *pendingBatch
	capacity int64 // bytes that the ban journal can hold

	mu    sync.Mutex
	bans  []format.Ban // oldest first
	bytes int64
}

func newBanList(recovered []format.Ban, capacity int64, pending *pendingBatch) *BanList {
	list := &BanList{pending: pending, capacity: capacity, bans: slices.Clone(recovered)}
	for _, ban := range recovered {
		list.bytes += ban.Size()
	}

	return list
}

// Bans returns the bans, oldest first.
func (l *BanList) Bans() []format.Ban {
	l.mu.Lock()
	defer l.mu.Unlock()

	return slices.Clone(l.bans)
}

// AddBan adds a ban, which must be newer than all earlier bans. It reports false if the
// ban journal has no room. The caller must then sweep the book before it relies on the ban.
func (l *BanList) AddBan(ban format.Ban) bool {
	l.mu.Lock()
	defer l.mu.Unlock()

	size := ban.Size()
	if l.bytes+size > l.capacity || size > int64(l.pending.frameCapacity) {
		return false
	}

	l.pending.submit(ban.Change())
	l.bytes += size
	l.bans = append(l.bans, ban)

	return true
}

// RetireBans forgets the bans up to a sequence number, after a sweep has applied them.
func (l *BanList) RetireBans(through uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()

	retired := 0
	for ; retired < len(l.bans) && l.bans[retired].Sequence <= through; retired++ {
		l.bytes -= l.bans[retired].Size()
	}

	if retired > 0 {
		l.bans = slices.Delete(l.bans, 0, retired)
		l.pending.submit(format.Change{Operation: format.OpRetireBans, Value: through})
	}
}

func (l *BanList) updateBanGauges(gauges *counter.BanJournal) {
	l.mu.Lock()
	defer l.mu.Unlock()

	gauges.Bans.Store(int64(len(l.bans)))
	gauges.Bytes.Store(l.bytes)
	gauges.Space.Store(l.capacity - l.bytes)
}
