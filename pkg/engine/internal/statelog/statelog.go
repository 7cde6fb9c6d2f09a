// Package statelog keeps a small file, outside the devices, that says which devices are
// offline and which invalidations each book has missed. It owns that file and the marker files
// beside the books, and never opens a device.
//
// A store misses nothing: while it is offline, its book applies invalidations to its objects.
package statelog

import (
	"cmp"
	"maps"
	"path/filepath"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

// Log is the statelog of one instance.
type Log struct {
	// Lost says that no copy could be read, so that any book may have missed anything.
	Lost bool

	// Denied is set if no copy could be read for lack of permission. The log is then empty.
	Denied error

	files   aio.FS
	base    string
	markers *markers // nil except in a server

	mu    signals.Mutex // held while the files are written
	state state
	dirty bool

	released bool // see Release
}

// Open reads the statelog. It writes nothing, and one that does not exist is empty.
func Open(files aio.FS, env conf.Env, instance string) (*Log, error) {
	log, err := read(files, env, instance)
	if err != nil {
		return nil, err
	}

	return log, nil
}

// read returns an empty log beside any error.
func read(files aio.FS, env conf.Env, instance string) (*Log, error) {
	log := &Log{files: files, state: state{Books: map[string]*Book{}}}

	folder := env.StatelogPath
	if folder == "" && len(env.Books) > 0 {
		folder = filepath.Dir(env.Books[0].Filename)
	}

	if folder == "" {
		return log, nil
	}

	log.base = filepath.Join(folder, filepath.Base(cmp.Or(instance, "mse")))

	var err error

	log.Lost, err = log.load()

	for _, config := range env.Books {
		if log.state.Books[config.ID] == nil {
			log.state.Books[config.ID] = &Book{MissedTooMuch: log.Lost}
		}
	}

	return log, err
}

// Book returns what is known of a configured book.
func (l *Log) Book(id string) Book {
	l.mu.Lock()
	defer l.mu.Unlock()

	book := *l.state.Books[id]
	book.Offline = maps.Clone(book.Offline)

	return book
}

func (l *Log) update(id string, change func(*Book) (changed bool)) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.dirty = change(l.state.Books[id]) || l.dirty

	return l.save()
}

// SetOffline records why a book, or one of its stores, stays offline. An empty
// reason lets it come back.
func (l *Log) SetOffline(bookID, storeID, reason string) error {
	return l.update(bookID, func(book *Book) bool {
		changed := book.Offline[storeID] != reason

		if book.Offline == nil {
			book.Offline = map[string]string{}
		}

		if reason == "" {
			delete(book.Offline, storeID)
		} else {
			book.Offline[storeID] = reason
		}

		return changed
	})
}

// CaughtUp records that a book begins a term, and has durably made up for all that it had missed.
func (l *Log) CaughtUp(id string, uid format.UID, term uint64) error {
	return l.update(id, func(book *Book) bool {
		book.passTo(uid, term)

		return true
	})
}

// Created records that a book is new, and so has no faults and has missed nothing.
func (l *Log) Created(id string, uid format.UID) error {
	return l.update(id, func(book *Book) bool {
		book.passTo(uid, format.FirstTerm)
		book.Offline = nil

		return true
	})
}

// Forget records that a book no longer exists. The rest of the record stays, in case a book
// that it replaced returns.
func (l *Log) Forget(id string) error {
	return l.update(id, func(book *Book) bool {
		book.UID, book.Deleted, book.Offline, book.Places = 0, true, nil, nil

		return true
	})
}

// Record lists an invalidation as missed by every book that is not in reached, which maps the
// books that have it durably to their terms. It fails only if a miss could not be saved.
func (l *Log) Record(invalidation Invalidation, reached map[string]uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	anyMissed := false

	for id, book := range l.state.Books {
		if term, took := reached[id]; took {
			l.dirty = book.take(term) || l.dirty
		} else {
			l.dirty = book.miss(invalidation) || l.dirty
			anyMissed = anyMissed || !book.Deleted
		}
	}

	if err := l.save(); anyMissed {
		return err
	}

	return nil
}
