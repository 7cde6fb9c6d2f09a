package engine

import (
	"sync/atomic"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/statelog"
)

// settleInterval is how often a book with unsynced invalidations is checked.
const settleInterval = 200 * time.Millisecond

// unsyncedInvalidations tracks the invalidations that a book took while it was stalled.
//
// They took effect in the book's index at once, but could not be made durable there. So the
// statelog lists them, as it does for an offline book, and a start applies them again. Once
// the book has committed them, the list is cleared. Otherwise the next start would also drop
// every newer object that they match.
type unsyncedInvalidations struct {
	pending signals.Bell

	// lastUnjournalledBan is the sequence of the newest ban that did not fit the book's
	// journal. Such a ban is durable only once a sweep has applied it.
	lastUnjournalledBan atomic.Uint64
}

// await waits until there are unsynced invalidations and the book has synced. It returns false
// once the book is out of service.
func (u *unsyncedInvalidations) await(owner *book.Book) bool {
	select {
	case <-u.pending:
	case <-owner.Down():
		return false
	}

	select {
	case <-time.After(settleInterval):
		return owner.Sync() == nil
	case <-owner.Down():
		return false
	}
}

// settle clears the book's list in the statelog if the book has every invalidation durably,
// and otherwise asks for another try. No invalidation may run meanwhile.
func (u *unsyncedInvalidations) settle(owner *book.Book, id string, bans []activeBan, log *statelog.Log) {
	swept := len(bans) == 0 || bans[0].Sequence > u.lastUnjournalledBan.Load()

	if !swept || owner.SyncUnlessStalled() != nil {
		u.pending.Ring()

		return
	}

	// If the save fails, the next start only repeats invalidations, which is safe.
	_ = log.CaughtUp(id, owner.UID, owner.Term)
}
