// Package check verifies books and stores that are not in service, and repairs them.
//
// It reads a book exactly as a start does, so a journal that has not been replayed
// is no fault.
package check

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"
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

	FS     aio.FS
	Logger *slog.Logger

	// Progress, if set, is told how many bytes of payload are done. It may be called
	// from several goroutines.
	Progress func(done, total int64)
}

// Code names a kind of finding. One about a whole device that cannot be used is
// "missing", "blank", "truncated", "swapped", "foreign", "stale", "unlisted",
// "newer", "damaged" or "unreadable".
type Code string

// The findings within a device.
const (
	BadSuperblock  Code = "superblock"
	BadStoreHeader Code = "store-header"
	BadJournalCopy Code = "journal-copy"
	JournalLost    Code = "journal-lost"
	BadBansCopy    Code = "bans-copy"
	BansLost       Code = "bans-lost"
	BadQuickslot   Code = "quickslot"
	BadSlot        Code = "slot"
	BrokenChain    Code = "chain"
	BadExtent      Code = "extent"
	Mismatch       Code = "mismatch"
	Overlap        Code = "overlap"
	BadChecksum    Code = "checksum"
	BadSector      Code = "read-error"
)

// Finding is one fault.
type Finding struct {
	Code       Code   `json:"code"`
	Device     string `json:"device"`
	Message    string `json:"message"`
	URL        string `json:"url,omitempty"`
	Offset     *int64 `json:"offset,omitempty"` // in the device
	Repairable bool   `json:"repairable"`
	Repaired   bool   `json:"repaired"`
}

// Report is the outcome of a check.
type Report struct {
	Objects  int64     `json:"objects"`
	Bytes    int64     `json:"bytes"` // of their bodies
	Findings []Finding `json:"findings"`

	// InUse names the books that a server was changing meanwhile.
	InUse []string `json:"in_use,omitempty"`
}

// run is one call of Run.
type run struct {
	Options
	ctx    context.Context
	env    conf.Env
	opener mount.Opener

	done, total atomic.Int64
}

// Run checks the devices side by side. An error says that some book could not be
// checked; the report has what was found all the same.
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
	}

	return report, err
}

// checkBook checks a book, and twice if it is in use: what the server merely
// changed under the first check does not show again.
func (r *run) checkBook(selection mount.Selection) (Report, error) {
	inUse, _ := r.opener.FS.InUse(selection.Book.Filename)

	report, err := newChecker(r, selection).check()
	if !inUse || r.Repair {
		return report, err
	}

	if report.InUse = []string{selection.Book.ID}; err == nil && len(report.Findings) > 0 {
		var again Report

		again, err = newChecker(r, selection).check()
		report.Findings = slices.DeleteFunc(report.Findings, func(first Finding) bool {
			return !slices.ContainsFunc(again.Findings, first.sameAs)
		})
	}

	return report, err
}

func (f Finding) sameAs(other Finding) bool {
	sameOffset := f.Offset == other.Offset || f.Offset != nil && other.Offset != nil && *f.Offset == *other.Offset

	return f.Code == other.Code && f.Device == other.Device && f.URL == other.URL && sameOffset
}

// sideBySide runs work for each index at once. A panic comes out in the caller's
// goroutine, where the command gives it its exit code.
func sideBySide(count int, work func(index int) error) error {
	var group sync.WaitGroup

	errs, panics := make([]error, count), make(chan error, count)

	for index := range count {
		group.Go(func() {
			defer forwardPanic(panics)

			errs[index] = work(index)
		})
	}

	if group.Wait(); len(panics) > 0 {
		panic(<-panics)
	}

	return errors.Join(errs...)
}

func forwardPanic(to chan<- error) {
	if cause := recover(); cause != nil {
		to <- fmt.Errorf("%v\n%s", cause, debug.Stack())
	}
}
