package engine

import (
	"math"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// catchUp applies to a recovered book what it missed while it was offline. Invalidations
// go on meanwhile. It returns how many entries of the book's list in the statelog it has applied.
func (v *invalidator) catchUp(device *bookDevice, opened *book.Book, mode openMode) (applied int, err error) {
	v.memory.forgetCopies(device)

	if err := device.backlog.catchUp(opened, v.closed.Err); err != nil || mode == openEmpty {
		return 0, err
	}

	missed := v.statelog.Book(device.config.ID).Missed

	return len(missed), v.applyMissed(opened, missed, mode == openOnReturn)
}

// putInService applies the invalidations that came during catchUp, and lets the book
// serve. Every invalidation waits for it.
func (v *invalidator) putInService(device *bookDevice, opened *book.Book, mode openMode, applied int) error {
	id := device.config.ID

	v.rejoin.Lock()
	defer v.rejoin.Unlock()

	if latest := v.statelog.Book(id); mode != openEmpty {
		missed := []statelog.Invalidation{{Ban: []byte(everything)}}
		if !latest.MissedTooMuch {
			missed = latest.Missed[applied:]
		}

		if err := v.applyMissed(opened, missed, false); err != nil {
			return err
		}
	}

	if err := v.statelog.CaughtUp(id, opened.UID, opened.Term); err != nil {
		v.logger.Warn("the statelog cannot be written; purges will fail while any book is offline", "error", err)
	}

	v.bans.adopt(opened.Bans(), v.compileOrCoverAll)
	device.uid.Store(uint64(opened.UID))
	device.parents.Store(opened.Parents())
	device.current.Store(opened)
	device.backlog.clear()

	return nil
}

// applyMissed applies invalidations from the statelog to a book, durably. They cover objects
// of any sequence, since the book has taken no object since it went offline.
func (v *invalidator) applyMissed(opened *book.Book, missed []statelog.Invalidation, ownBansToo bool) error {
	var bans []format.Ban

	for _, invalidation := range missed {
		if invalidation.Ban != nil {
			bans = append(bans, format.Ban{Sequence: math.MaxUint64, Expression: string(invalidation.Ban)})
		} else {
			purgeBook(opened, invalidation)
		}
	}

	if ownBansToo {
		bans = append(bans, opened.Bans()...)
	}

	// Each sweep compiles only as many bans as the memory target allows at once.
	for len(bans) > 0 {
		var compiled []activeBan

		for weight := 0; len(bans) > 0 && weight < v.maxBans; bans = bans[1:] {
			test := v.compileOrCoverAll(bans[0].Expression)
			compiled = append(compiled, activeBan{bans[0], test})
			weight += test.weight(bans[0].Expression)
		}

		if err := v.sweepBook(opened, compiled, v.closed.Err); err != nil {
			return err
		}
	}

	if ownBansToo {
		opened.RetireBans(format.MaxSequence)
	}

	return opened.Sync()
}

// confirmSynced clears a book's list in the statelog, if the book is still in service and
// has committed the invalidations that it took while it was stalled.
func (v *invalidator) confirmSynced(device *bookDevice, owner *book.Book) {
	v.rejoin.Lock()
	defer v.rejoin.Unlock()

	if device.current.Load() == owner {
		device.unsynced.settle(owner, device.config.ID, v.bans.current(), v.statelog)
	}
}
