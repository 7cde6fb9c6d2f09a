package inspect

import "fmt"

// omissions counts what had to be left out of the results for one book.
type omissions struct {
	uncounted int // damaged records, which no counter includes
	untested  int // objects taken as banned because their headers could not be read
}

// warnOfOmissions warns about damage, so that nobody takes a short or empty result for the
// content of a healthy book.
func (i Inspector) warnOfOmissions(book *openBook) {
	if i.Warn == nil {
		return
	}

	warn := func(format string, args ...any) {
		i.Warn(fmt.Sprintf("book %s: %s; check it with `mse fsck`", book.Super.ID, fmt.Sprintf(format, args...)))
	}

	if badRanges := book.Reader.Found(); len(badRanges) == 1 {
		warn("%v", badRanges[0].Err())
	} else if len(badRanges) > 1 {
		warn("%v, and in other places (%d)", badRanges[0].Err(), len(badRanges)-1)
	}

	if book.Journal.Lost {
		warn("both copies of a journal frame are bad, so the book counts as empty")
	}

	if book.BansLost {
		warn("both copies of the ban journal are bad, so its bans and the objects that they may cover are left out")
	}

	if book.omissions.untested > 0 {
		warn("objects whose headers could not be read to test a ban are left out (%d)", book.omissions.untested)
	}

	// Beside a server, a record that changed under the reader looks damaged too.
	if inUse, _ := book.opener.FS.InUse(book.Book.Filename); book.omissions.uncounted > 0 && !inUse {
		warn("damaged records are left out of the figures (%d)", book.omissions.uncounted)
	}
}
