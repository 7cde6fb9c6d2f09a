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

// load reads the newest good copy. It reports whether there were only bad ones.
func (l *Log) load() (lost bool, err error) {
	var good, bad int

	for _, suffix := range suffixes {
		data, err := l.files.ReadFile(l.base + suffix)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}

		if err != nil {
			return false, fmt.Errorf("reading the statelog: %w", err)
		}

		var found state

		line, _, _ := bytes.Cut(data, []byte("\n"))
		if !bytes.Equal(data[len(line):], trailer(line)) || json.Unmarshal(line, &found) != nil || found.Books == nil {
			bad++

			continue
		}

		if found.Version > format.Version {
			return false, fmt.Errorf("%s: %w", l.base+suffix, format.ErrNewer)
		}

		if good++; found.Generation >= l.state.Generation {
			l.state = found
		}
	}

	l.dirty = bad > 0

	return bad > 0 && good == 0, nil
}

// save writes the state, unless it is on disk as it is.
func (l *Log) save() error {
	if !l.dirty || l.base == "" {
		return nil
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
