// Package inspect reads books without changing them, also while a server has them.
// It sees a book as a start would, with its journal applied.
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

	// IDs names books and stores. A book stands for its stores too, and none for all.
	IDs []string

	// CompileBan lets objects that a ban covers be left out.
	CompileBan engine.BanCompiler

	// Warn, if set, is told of damage and of anything else that a result leaves out.
	Warn func(message string)

	Instance string       // selects the statelog
	FS       aio.FS       // nil for the machine's
	Logger   *slog.Logger // nil for none
}

func (i Inspector) opener() mount.Opener {
	return mount.NewOpener(i.FS, aio.ReadOnly, i.Logger)
}

// InUse returns the IDs of the books that a writer has, and may change under a reader.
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

// Lag says that a book has missed purges or bans. It makes up for them when it is
// next in service, so it will not serve all that it lists.
type Lag struct {
	Book string

	// Empties says that it cannot catch up, and will drop every object.
	Empties bool
}

// Behind returns the books that have missed invalidations. It leaves out those that
// cannot be read, which any other method reports.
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
