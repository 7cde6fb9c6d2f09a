package engine

import (
	"math"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// admitBook makes a recovered book catch up with what it missed, and serve.
func (e *Engine) admitBook(device *bookDevice, opened *book.Book, how manner) error {
	id := device.config.ID

	// Most of the work is done before invalidations have to wait.
	e.forgetCopies(device)

	if err := device.backlog.catchUp(opened, e.closed.Err); err != nil {
		return err
	}

	known := e.statelog.Book(id)
	if how != emptied {
		if err := e.catchUp(opened, known.Missed, how == returning); err != nil {
			return err
		}
	}

	// Every purge waits from here on, so a drive that hangs now is given up early.
	if how == returning {
		defer e.watchdog.Limit(leaveTimeout, device.paths()...)()
	}

	e.returning.Lock()
	defer e.returning.Unlock()

	if latest := e.statelog.Book(id); how != emptied {
		missed := []statelog.Invalidation{{Ban: []byte(everything)}}
		if !latest.MissedTooMuch {
			missed = latest.Missed[len(known.Missed):]
		}

		if err := e.catchUp(opened, missed, false); err != nil {
			return err
		}
	}

	if err := e.statelog.CaughtUp(id, opened.UID, opened.Term); err != nil {
		e.logger.Warn("no purge can be acknowledged while a book is away", "error", err)
	}

	e.bans.adopt(opened.Bans(), e.compileOrCoverAll)
	device.uid.Store(uint64(opened.UID))
	device.current.Store(opened)
	device.backlog.clear()

	return nil
}

// catchUp applies missed invalidations durably. They cover objects of any
// sequence, since the book has taken none since it went away.
func (e *Engine) catchUp(opened *book.Book, missed []statelog.Invalidation, ownBansToo bool) error {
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

		for weight := 0; len(bans) > 0 && weight < e.budget.maxBans; bans = bans[1:] {
			test := e.compileOrCoverAll(bans[0].Expression)
			compiled = append(compiled, activeBan{bans[0], test})
			weight += test.weight(bans[0].Expression)
		}

		if err := e.sweepBook(opened, compiled, e.closed.Err); err != nil {
			return err
		}
	}

	if ownBansToo {
		opened.RetireBans(format.MaxSequence)
	}

	return opened.Sync()
}
