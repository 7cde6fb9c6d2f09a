// Package check verifies books and stores that are not in service, and repairs them.
//
// It reads a book exactly as a start does, so a journal that has not been replayed
// is no fault.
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
	// IDs names books and stores. A book stands for its stores too, and none for all.
	IDs []string

	Quick  bool // skips the payload
	Repair bool // drops what is damaged, and mends bad copies

	FS     aio.FS       // nil for the machine's
	Logger *slog.Logger // nil for none

	// Progress, if set, is told how many bytes of payload are done. It may be called
	// from several goroutines.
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

// Run checks the devices side by side. An error says that some book or store
// could not be checked; the report has what was found all the same.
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

	err = sideBySide(len(selections), func(index int) (err error) {
		reports[index], err = r.checkBook(selections[index])

		return err
	})

	for _, part := range reports {
		report.Objects += part.Objects
		report.Bytes += part.Bytes
		report.Findings = append(report.Findings, part.Findings...)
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

	return report, err
}

// checkBook checks a book, and twice if it is in use: what the server merely
// changed under the first check does not show again.
func (r *run) checkBook(selection mount.Selection) (Report, error) {
	inUse, _ := r.opener.FS.InUse(selection.Book.Filename)

	first := newChecker(r, selection)

	report, err := first.check()
	if inUse && !r.Repair {
		report.InUse = []string{selection.Book.ID}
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
