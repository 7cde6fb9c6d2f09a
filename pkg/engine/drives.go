package engine

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"

	"mse/internal/volume"
	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// openStatelog opens the server's statelog, and logs the consequences if it is damaged or
// unreadable.
func openStatelog(files aio.FS, env conf.Env, instance string, logger *slog.Logger) (*statelog.Log, error) {
	log, err := statelog.OpenToServe(files, env, instance)

	switch {
	case err != nil:
		return nil, err
	case log.Lost:
		logger.Error("both copies of the statelog are damaged; the books start empty, so that no purge is undone")
	case log.Denied != nil:
		logger.Warn("the statelog belongs to another user, so a new one is started", "error", log.Denied)
	}

	return log, nil
}

// warnOfLostRecord warns about a book that has served before but is not in the statelog.
func warnOfLostRecord(known statelog.Book, super *format.Superblock, logger *slog.Logger) {
	if known.Term != 0 || super.Term == format.FirstTerm {
		return
	}

	if known.MissedTooMuch {
		logger.Warn("the statelog has no record of the purges that the book missed", "book", super.ID)
	} else {
		logger.Warn("the book has served before, but the statelog has no record of it, so purges that it missed while it was away may be undone; "+
			"keep storage_statelog_path in a folder that lasts, and if in doubt run `mse ctl reset "+super.ID+"`", "book", super.ID)
	}
}

// surveyDrives records which file system holds each file of a book and its stores. It warns
// about files that are sparse or whose drive is not mounted.
func surveyDrives(book conf.Book, log *statelog.Log, logger *slog.Logger) {
	paths := map[string]string{"": book.Filename}
	for _, store := range book.Stores {
		paths[store.ID] = store.Filename
	}

	places := log.Book(book.ID).Places

	for id, path := range paths {
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			if err := places[id].CheckMissing(path); err != nil {
				logger.Warn("a device is missing; bring its drive back, then use `mse ctl online`", "path", path, "reason", err)
			}
		} else if holes := volume.Unallocated(path); holes > 0 {
			logger.Warn("the file is sparse, and goes offline if its file system fills up; allocate it with `mse mkfs`",
				"path", path, "unallocated", conf.FormatSize(holes))
		}
	}

	if err := log.Remember(book.ID, paths); err != nil {
		logger.Warn("the statelog cannot record this book's drives, so mkfs will not notice if one of them is not mounted", "book", book.ID, "error", err)
	}
}
