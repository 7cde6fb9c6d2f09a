package statelog

import (
	"maps"

	"mse/internal/volume"
	"mse/pkg/engine/internal/watchdog"
)

// Remember records where the devices of a book live, so that mkfs can later tell a
// drive that is not mounted from a file that was deleted. The paths are by store ID,
// and by "" for the book. An empty path forgets the device's place.
func (l *Log) Remember(bookID string, paths map[string]string) error {
	if !watchdog.IsOS(l.files) {
		return nil
	}

	known := l.Book(bookID).Places
	places := map[string]volume.Place{}
	maps.Copy(places, known)

	for id, path := range paths {
		if place, err := volume.Locate(path); place != (volume.Place{}) {
			places[id] = place
		} else if err == nil || path == "" {
			delete(places, id)
		}
	}

	if maps.Equal(places, known) {
		return nil
	}

	return l.update(bookID, func(book *Book) bool {
		book.Places = places

		return true
	})
}
