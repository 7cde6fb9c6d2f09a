// Package check verifies and repairs books and stores. It is the work behind `mse fsck` and
// `mse replay-journal`.
//
// A check reads a book exactly as a start does, so a journal that has not been replayed is not
// a fault. It opens the devices read-only and may run beside a server. A repair or a replay
// takes the writer's lock, and changes a book only through the code that recovers it at a
// start. The package never touches the statelog.
package check

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
)

// Options says what to check, and how. The zero value checks everything and writes nothing.
type Options struct {
	// IDs selects books and stores. A book's ID includes its stores. An empty list selects
	// everything.
	IDs []string

	Quick  bool // skips the payload
	Repair bool // drops damaged objects, and rewrites bad copies and sectors

	FS     aio.FS       // nil for the real file system
	Logger *slog.Logger // nil for none

	// Progress, if set, is called with the bytes of payload checked so far and their total. It
	// may be called from several goroutines.
	Progress func(done, total int64)
}

// run is one call of Run.
type run struct {
	Options
	ctx    context.Context
	env    conf.Env
	opener mount.Opener

	done, total atomic.Int64
}

// Run checks the devices in parallel. An error means that some book or store could not be
// checked. The report still has the findings for the rest.
func Run(ctx context.Context, env conf.Env, options Options) (Report, error) {
	report := Report{Findings: []Finding{}}

	selections, err := mount.Select(env, options.IDs)
	if err != nil {
		return report, err
	}

	mode := aio.ReadOnly
	if options.Repair {
		mode = aio.ReadWrite
	}

	r := &run{Options: options, ctx: ctx, env: env, opener: mount.NewOpener(options.FS, mode, options.Logger)}
	reports := make([]Report, len(selections))

	err = inParallel(len(selections), func(index int) (err error) {
		reports[index], err = r.checkBook(selections[index])

		return err
	})

	for _, part := range reports {
		for _, book := range part.Books {
			book.Objects, book.Slices, book.Bytes, book.Findings = part.Objects, part.Slices, part.Bytes, len(part.Findings)
			report.Books = append(report.Books, book)
		}

		report.Objects += part.Objects
		report.Slices += part.Slices
		report.Bytes += part.Bytes
		report.Findings = append(report.Findings, part.Findings...)
		report.Unclean = append(report.Unclean, part.Unclean...)
		report.InUse = append(report.InUse, part.InUse...)
		report.Skipped = append(report.Skipped, part.Skipped...)
	}

	switch {
	case len(selections) == 0:
		report.Skipped = append(report.Skipped, "everything, because the configuration has no books")
	case options.Quick:
		report.Skipped = append(report.Skipped, "the payload (headers and bodies) and the unused slots, because the check is quick")
	}

	report.Incomplete = err != nil
	r.nameSlices(report.Findings)

	return report, err
}

// checkBook checks one book. A server that is using the book may change a record while it is
// being read, which looks like damage. So such a book is checked again if there were findings,
// and only the findings of both passes are reported.
func (r *run) checkBook(selection mount.Selection) (Report, error) {
	inUse, _ := r.opener.FS.InUse(selection.Book.Filename)

	first := newChecker(r, selection)

	report, err := first.check()
	if inUse && !r.Repair {
		report.InUse, report.Unclean = []string{selection.Book.ID}, nil
	}

	if err != nil || len(report.InUse) == 0 || len(report.Findings) == 0 {
		return report, errors.Join(err, first.incomplete)
	}

	second := newChecker(r, selection)

	again, err := second.check()
	report.Findings = slices.DeleteFunc(report.Findings, func(finding Finding) bool {
		return !slices.ContainsFunc(again.Findings, finding.sameAs)
	})

	return report, errors.Join(err, cmp.Or(first.incomplete, second.incomplete))
}
