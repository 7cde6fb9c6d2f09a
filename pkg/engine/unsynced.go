package engine

import (
	"sync/atomic"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/statelog"
)

// settleInterval is how often a book in arrears is asked whether it has caught up.
const settleInterval = 200 * time.Millisecond

// arrears are the invalidations that a book took while it was stalled.
//
// They took effect in its index at once, but could not be made durable there. So the
// statelog lists them, as it does for a book that is away, and a start applies them
// again. Once the book has committed them they are struck off that list, which would
// otherwise cost the next start every newer object that they match.
type unsyncedInvalidations struct {
	pending latch.Bell

	// lastUnjournalledBan is the sequence of the newest ban that the book's journal had
	// no room for. The book has that ban durably only once it has been swept.
	lastUnjournalledBan atomic.Uint64
}

// await returns true when there are arrears and the book has answered since, or false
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

// settle strikes off the arrears if the book has them all durably, and otherwise leaves
// them owed. No invalidation may run meanwhile.
func (u *unsyncedInvalidations) settle(owner *book.Book, id string, bans []activeBan, log *statelog.Log) {
	swept := len(bans) == 0 || bans[0].Sequence > u.lastUnjournalledBan.Load()

	if !swept || owner.SyncUnlessStalled() != nil {
		u.pending.Ring()

		return
	}

	// If this is not saved, the older statelog only asks for more than is needed.
	_ = log.CaughtUp(id, owner.UID, owner.Term)
}
