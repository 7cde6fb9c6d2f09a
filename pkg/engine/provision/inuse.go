package provision

import (
	"slices"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/watchdog"
)

// planBesideServer plans for a book that a server has. It only reads the devices, and refuses
// any change to them.
func (j *job) planBesideServer(selection mount.Selection) (*bookPlan, error) {
	reader := &job{Options: j.Options, env: j.env, opener: j.opener, newFolders: map[string]bool{}, onlyReads: true}
	reader.opener.Mode = aio.ReadOnly

	plan, err := reader.planDevices(selection)
	if plan.book.action.Verb != Keep || err == nil && plan.changesStores() {
		return plan, mount.BookTarget(selection.Book).Problem(mount.Busy, aio.ErrBusy, "")
	}

	if plan.inUse = true; plan.book.action.Detail == "" {
		plan.book.action.Detail = "in use"
	}

	return plan, err
}

// isInUse is false for a book that cannot be examined. Opening the book then reports why.
func (j *job) isInUse(book conf.Book) bool {
	inUse, _ := j.opener.FS.InUse(book.Filename)

	return inUse
}

// serverRuns reports whether a server has any of the configured books. It skips a drive that hangs.
func (j *job) serverRuns() bool {
	return slices.ContainsFunc(j.env.Books, func(book conf.Book) bool {
		var inUse bool

		return watchdog.Await(func() { inUse = j.isInUse(book) }) && inUse
	})
}

// leavesStatelog reports whether the statelog must stay as it is, although a book has changed.
//
// A running server writes the statelog whole, so a write from here could undo its record of a
// purge. The server makes its own record when it takes the book up. The exception is a device that
// the statelog keeps offline: that mark must go, in case the server stops before then.
func (j *job) leavesStatelog(log *statelog.Log, bookID string) bool {
	return j.besideServer && len(log.Book(bookID).Offline) == 0
}
