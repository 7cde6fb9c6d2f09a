// Package inspect reads books for `mse dump-book`, `mse stat` and `mse fingerprint`. It sees a
// book as a start would, with its journal applied.
//
// It opens books, stores and the statelog read-only and takes no lock, so it is safe beside a
// running server. It keeps no state between calls.
package inspect

import (
	"context"
	"log/slog"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
)

// Inspector reads the books of an environment.
type Inspector struct {
	Env conf.Env

	// IDs selects books and stores. A book's ID includes its stores. An empty list selects
	// everything.
	IDs []string

	// CompileBan, if set, makes Objects leave out the objects that a ban matches.
	CompileBan engine.BanCompiler

	// Warn, if set, is called with a message about damage, or about anything else that is
	// missing from a result.
	Warn func(message string)

	Instance string       // selects the statelog
	FS       aio.FS       // nil for the real file system
	Logger   *slog.Logger // nil for none
}

func (i Inspector) opener() mount.Opener {
	return mount.NewOpener(i.FS, aio.ReadOnly, i.Logger)
}

// InUse returns the IDs of the books that another process has open for writing. Such a book
// may change while it is read.
func (i Inspector) InUse() []string {
	selections, _ := mount.Select(i.Env, i.IDs) // the reading will report a bad ID

	var busy []string

	for _, selection := range selections {
		if inUse, _ := i.opener().FS.InUse(selection.Book.Filename); inUse {
			busy = append(busy, selection.Book.ID)
		}
	}

	return busy
}

// Lag describes a book that has missed purges or bans. It applies them when it next enters
// service, so it lists some objects that will never be served.
type Lag struct {
	Book string

	// Empties means that the missed invalidations are not all known, so the book will drop
	// every object.
	Empties bool
}

// Behind returns the books that have missed invalidations. It skips unreadable books without
// an error, because every other method reports them.
func (i Inspector) Behind(ctx context.Context) ([]Lag, error) {
	log, err := i.openStatelog()
	if err != nil {
		return nil, err
	}

	var lags []Lag

	i.Warn = nil // damage has no bearing on this result

	_ = i.eachBook(ctx, func(book *openBook) error {
		known := log.Book(book.Book.ID)

		if empties := known.MustBeEmptied(&book.Super); empties || len(known.Missed) > 0 {
			lags = append(lags, Lag{Book: book.Book.ID, Empties: empties})
		}

		return nil
	})

	return lags, nil
}

func (i Inspector) openStatelog() (*statelog.Log, error) {
	return statelog.Open(i.opener().FS, i.Env, i.Instance)
}
