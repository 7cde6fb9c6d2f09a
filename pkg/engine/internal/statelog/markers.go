package statelog

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/watchdog"
)

const (
	markerSuffix = ".missed"

	// markerPatience bounds the wait for the books' drives, since any of them may hang.
	markerPatience = 250 * time.Millisecond
)

// markers keep purges in force if the statelog is lost. While some book has missed an
// invalidation, a marker file beside each book lists the IDs of those books, one a line.
// A server whose statelog does not know a listed book empties it. Every other book keeps
// its objects, so a cache that is merely moved, or given a new statelog, loses nothing.
//
// They are a second line of defence, and a failure to write one is ignored.
type markers struct {
	books   []conf.Book
	writing []sync.Mutex           // by book
	text    atomic.Pointer[string] // what the files should hold; nil before the first update
}

func newMarkers(books []conf.Book) *markers {
	return &markers{books: books, writing: make([]sync.Mutex, len(books))}
}

// listed returns the IDs in all markers. A marker that may not be read lists every book.
// A marker on a drive that hangs is skipped, since the other books have copies of it.
func (m *markers) listed() (ids []string) {
	for _, book := range m.books {
		var found []string
		if watchdog.Await(func() { found = m.read(book.Filename + markerSuffix) }) {
			ids = append(ids, found...)
		}
	}

	return ids
}

func (m *markers) read(path string) (ids []string) {
	text, err := os.ReadFile(path)
	ids = strings.Fields(string(text))

	if _, statErr := os.Lstat(path); errors.Is(err, fs.ErrPermission) && statErr == nil {
		for _, book := range m.books {
			ids = append(ids, book.ID)
		}
	}

	return ids
}

// update makes the markers agree with the records. The caller serialises it.
func (m *markers) update(records map[string]*Book) {
	var text string

	for _, book := range m.books {
		if record := records[book.ID]; !record.Deleted && (record.MissedTooMuch || len(record.Missed) > 0) {
			text += book.ID + "\n"
		}
	}

	if old := m.text.Swap(&text); old != nil && *old == text {
		return
	}

	done := make(chan struct{}, len(m.books))

	for index := range m.books {
		go func() {
			m.write(index)
			done <- struct{}{}
		}()
	}

	giveUp := time.After(markerPatience)

	for range m.books {
		select {
		case <-done:
		case <-giveUp:
			return
		}
	}
}

func (m *markers) write(index int) {
	m.writing[index].Lock()
	defer m.writing[index].Unlock()

	book := m.books[index].Filename

	// Nothing may be written into /dev, or into the mount point of an absent drive.
	if info, err := os.Stat(book); err != nil || !info.Mode().IsRegular() {
		return
	}

	if text := *m.text.Load(); text == "" {
		_ = aio.OS.Remove(book + markerSuffix)
	} else {
		_ = aio.OS.ReplaceFile(book+markerSuffix, []byte(text))
	}
}

// OpenToServe is Open for the server, which also keeps the markers. A statelog that the
// server is not permitted to read, such as root's, counts as missing: see Log.Denied.
func OpenToServe(files aio.FS, env conf.Env, instance string) (*Log, error) {
	log, err := read(files, env, instance)
	if errors.Is(err, fs.ErrPermission) {
		log.Denied = err
	} else if err != nil {
		return nil, err
	}

	if !watchdog.IsOS(files) {
		return log, nil
	}

	log.markers = newMarkers(env.Books)
	listed := sync.OnceValue(log.markers.listed)

	for _, config := range env.Books {
		if book := log.state.Books[config.ID]; book.Term == 0 && slices.Contains(listed(), config.ID) {
			book.MissedTooMuch, log.dirty = true, true
		}
	}

	return log, nil
}
