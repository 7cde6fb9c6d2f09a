package statelog

import (
	"maps"
	"slices"

	"mse/pkg/conf"
)

// The statelog has no file lock: it belongs to the process that has the books. This file passes
// it between the two servers of a restart, and adds the books that mkfs makes beside a server.

// Release stops all writing, because the next server is about to read the statelog. No write is
// in progress once it has returned.
func (l *Log) Release() {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.released = true
}

// Reclaim undoes Release, and reads what another server has written meanwhile. If that cannot be
// read, the log carries on from the state that it has.
func (l *Log) Reclaim() error {
	l.mu.Lock()
	defer l.mu.Unlock()

	if l.released = false; l.base == "" {
		return nil
	}

	if l.markers != nil {
		l.markers = newMarkers(l.markers.books)
	}

	known := maps.Clone(l.state.Books)
	_, err := l.load()

	// This server's books must have records, whatever the files say.
	maps.Copy(known, l.state.Books)
	l.state.Books, l.dirty = known, true

	return err
}

// AddBook takes up a book that has joined the configuration of a running server.
func (l *Log) AddBook(config conf.Book) {
	l.mu.Lock()
	defer l.mu.Unlock()

	record := l.state.Books[config.ID]
	if record == nil {
		record = &Book{MissedTooMuch: l.Lost}
		l.state.Books[config.ID] = record
	}

	if l.markers != nil {
		l.markers = newMarkers(append(slices.Clip(l.markers.books), config))

		if record.Term == 0 && slices.Contains(l.markers.listed(), config.ID) {
			record.MissedTooMuch = true
		}
	}
}

// HasFiles reports whether the log is kept on disk. It is not if the server started with neither
// a book nor storage_statelog_path.
func (l *Log) HasFiles() bool { return l.base != "" }
