// Package statelog remembers, apart from the devices, which of them are offline
// and what each book has missed.
//
// A store misses nothing: its book applies invalidations to its objects while it
// is away.
package statelog

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/format"
)

// A book that misses more than this comes back empty.
const (
	maxMissed      = 4096
	maxMissedBytes = 512 << 10
)

// Invalidation is one purge or ban. Exactly one of Key, Tags and Ban is set. They
// are bytes because JSON strings cannot hold what is not UTF-8.
type Invalidation struct {
	Key  []byte   `json:"key,omitempty"`
	Tags [][]byte `json:"tags,omitempty"`
	Ban  []byte   `json:"ban,omitempty"`

	SoftAt format.Seconds `json:"soft_at,omitempty"` // 0 for a hard one
}

func (i Invalidation) size() int {
	return len(i.Key) + len(slices.Concat(i.Tags...)) + len(i.Ban)
}

// Book is what is known of one book.
type Book struct {
	UID  format.UID `json:"uid"`
	Path string     `json:"path"`

	// Offline gives the reason for each device that stays offline: by store ID, and
	// by "" for the book.
	Offline map[string]string `json:"offline,omitempty"`

	// InvalidatedIn is the last term in which the book took an invalidation. A copy
	// of it from an earlier one has missed that.
	InvalidatedIn uint64 `json:"invalidated_in,omitempty"`

	Missed        []Invalidation `json:"missed,omitempty"`
	MissedBytes   int            `json:"missed_bytes,omitempty"`
	MissedTooMuch bool           `json:"missed_too_much,omitempty"`
}

// MustBeEmptied reports whether the book at a path cannot catch up with what it has
// missed: too much, or what a later copy of it or a stand-in has taken.
func (b Book) MustBeEmptied(path string, super *format.Superblock) bool {
	if b.UID != super.UID {
		return b.MissedTooMuch || b.Path == path && b.InvalidatedIn > 0
	}

	return b.MissedTooMuch || super.Term < b.InvalidatedIn
}

// Log is the statelog of one instance.
type Log struct {
	// Lost says that no copy could be read, so that any book may have missed anything.
	Lost bool

	files aio.FS
	base  string

	mu    sync.Mutex
	state state
	dirty bool
}

// Open reads the statelog. It writes nothing, and one that does not exist is empty.
func Open(files aio.FS, env conf.Env, instance string) (*Log, error) {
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
	if log.Lost, err = log.load(); err != nil {
		return nil, err
	}

	for _, config := range env.Books {
		if log.state.Books[config.ID] == nil {
			log.state.Books[config.ID] = &Book{MissedTooMuch: log.Lost}
		}
	}

	return log, nil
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

		if book.Offline[storeID] = reason; reason == "" {
			delete(book.Offline, storeID)
		}

		return changed
	})
}

// CaughtUp records that a book has durably made up for all that it had missed.
func (l *Log) CaughtUp(config conf.Book, uid format.UID, term uint64) error {
	return l.update(config.ID, func(book *Book) bool {
		missed := book.missedAny()
		if !missed && book.UID == uid && book.Path == config.Filename {
			return false
		}

		if *book = (Book{UID: uid, Path: config.Filename, Offline: book.Offline, InvalidatedIn: book.InvalidatedIn}); missed {
			book.InvalidatedIn = term
		}

		return true
	})
}

func (b *Book) missedAny() bool { return b.MissedTooMuch || len(b.Missed) > 0 }

// Created records that a book is new, and so has no faults. It stands in for the
// old one, which may yet return, in having taken what that one missed.
func (l *Log) Created(config conf.Book, uid format.UID) error {
	return l.update(config.ID, func(book *Book) bool {
		missed := book.missedAny()
		if *book = (Book{UID: uid, Path: config.Filename}); missed {
			book.InvalidatedIn = 1
		}

		return true
	})
}

// Forget records that a book no longer exists.
func (l *Log) Forget(id string) error {
	return l.update(id, func(*Book) bool {
		delete(l.state.Books, id)

		return true
	})
}

// Record notes an invalidation against every book but those that have it durably,
// whose terms are given. It fails only if some book's miss could not be recorded.
func (l *Log) Record(invalidation Invalidation, reached map[string]uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	anyMissed := false

	for id, book := range l.state.Books {
		term, took := reached[id]
		anyMissed = anyMissed || !took

		switch {
		case took && book.InvalidatedIn == term, !took && book.MissedTooMuch:
			continue
		case took:
			book.InvalidatedIn = term
		case len(book.Missed) == maxMissed || book.MissedBytes+invalidation.size() > maxMissedBytes:
			book.Missed, book.MissedBytes, book.MissedTooMuch = nil, 0, true
		default:
			book.Missed = append(book.Missed, invalidation)
			book.MissedBytes += invalidation.size()
		}

		l.dirty = true
	}

	if err := l.save(); anyMissed {
		return err
	}

	return nil
}
