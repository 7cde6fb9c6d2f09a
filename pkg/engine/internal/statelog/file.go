package statelog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/zeebo/xxh3"

	"mse/pkg/format"
)

// The statelog is one line of JSON and one with its xxh3 checksum in hex. It is
// kept twice, as NAME.statelog and NAME.statelog.copy, and each is replaced whole.
var suffixes = [format.Copies]string{".statelog", ".statelog.copy"}

type state struct {
	Version    int              `json:"version"`
	Generation uint64           `json:"generation"`
	Books      map[string]*Book `json:"books"`
}

func trailer(line []byte) []byte {
	return fmt.Appendf(nil, "\n%016x\n", xxh3.Hash(line))
}

func (l *Log) readCopy(path string) (found state, err error) {
	data, err := l.files.ReadFile(path)
	if err != nil {
		return found, err
	}

	line, _, _ := bytes.Cut(data, []byte("\n"))
	if !bytes.Equal(data[len(line):], trailer(line)) {
		return found, format.ErrChecksum
	}

	// Unmarshal fills what it can, so the version shows whatever shape the rest has.
	switch err := json.Unmarshal(line, &found); {
	case found.Version > format.Version:
		return found, fmt.Errorf("%s: %w", path, format.ErrNewer)
	case err != nil || found.Books == nil:
		return found, format.ErrMalformed
	}

	return found, nil
}

// load reads the newest good copy. It reports whether there were only damaged ones.
func (l *Log) load() (lost bool, err error) {
	var (
		generations []uint64 // of the good copies
		damaged     bool
		unreadable  error
	)

	for _, suffix := range suffixes {
		switch found, err := l.readCopy(l.base + suffix); {
		case err == nil:
			generations = append(generations, found.Generation)
			if found.Generation >= l.state.Generation {
				l.state = found
			}
		case errors.Is(err, format.ErrNewer):
			return false, err
		case errors.Is(err, format.ErrChecksum), errors.Is(err, format.ErrMalformed):
			damaged = true
		case !errors.Is(err, fs.ErrNotExist):
			unreadable = fmt.Errorf("reading the statelog: %w", err)
		}
	}

	if len(generations) == 0 {
		l.dirty = damaged

		return damaged, unreadable
	}

	// If a copy is missing or behind, the next save must rewrite both before anything is
	// acknowledged.
	l.dirty = len(generations) < format.Copies || generations[0] != generations[1]

	return false, nil
}

// save writes the state, unless it is on disk as it is.
func (l *Log) save() error {
	if !l.dirty || l.base == "" || l.released {
		return nil
	}

	if l.markers != nil {
		l.markers.update(l.state.Books)
	}

	l.state.Version = format.Version
	l.state.Generation++

	line, err := json.Marshal(l.state)
	if err != nil {
		return err
	}

	for _, suffix := range suffixes {
		if err := l.files.ReplaceFile(l.base+suffix, append(line, trailer(line)...)); err != nil {
			return fmt.Errorf("writing the statelog (storage_statelog_path names its folder): %w", err)
		}
	}

	l.dirty = false

	return nil
}
