package inspect

import "fmt"

// gaps counts what the reading of one book had to leave out.
type gaps struct {
	uncounted int // damaged records, which are in no figure
	untested  int // objects taken as banned because their headers could not be read
}

// warnOfGaps keeps a short or empty result from passing for a sound book.
func (i Inspector) warnOfGaps(book *openBook) {
	if i.Warn == nil {
		return
	}

	warn := func(format string, args ...any) {
		i.Warn(fmt.Sprintf("book %s: %s; check it with `mse fsck`", book.Super.ID, fmt.Sprintf(format, args...)))
	}

	if places := book.Reader.Found(); len(places) == 1 {
		warn("%v", places[0].Err())
	} else if len(places) > 1 {
		warn("%v, and in other places (%d)", places[0].Err(), len(places)-1)
	}

	if book.Journal.Lost {
		warn("both copies of a journal frame are bad, so the book counts as empty")
	}

	if book.BansLost {
		warn("both copies of the ban journal are bad, so its bans and the objects that they may cover are left out")
	}

	if book.gaps.untested > 0 {
		warn("objects whose headers could not be read to test a ban are left out (%d)", book.gaps.untested)
	}

	// Beside a server, a record that changed under the reader looks damaged too.
	if inUse, _ := book.opener.FS.InUse(book.Book.Filename); book.gaps.uncounted > 0 && !inUse {
		warn("damaged records are left out of the figures (%d)", book.gaps.uncounted)
	}
}
