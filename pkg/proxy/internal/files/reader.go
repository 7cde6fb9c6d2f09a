// Package files holds files in memory for rules, and follows their changes in
// the background, so that no request waits for file I/O.
package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/conf"
)

// Version is what one check found. It never changes.
type Version struct {
	Content   string
	Deleted   bool      // Content is the last that was seen
	Err       error     // the check failed, and Content must not be used
	NextCheck time.Time // zero for never

	info     fs.FileInfo
	doubtful bool // a change may have followed within the same tick of the file's clock
}

// Modified returns the time of the content.
func (v *Version) Modified() time.Time {
	return v.info.ModTime()
}

// Reader follows one file.
type Reader struct {
	settings conf.File
	path     string
	logger   *slog.Logger
	version  atomic.Pointer[Version]
}

// Current returns the latest version.
func (r *Reader) Current() *Version {
	return r.version.Load()
}

// Path returns where the file was found.
func (r *Reader) Path() string {
	return r.path
}

// Set is the readers of one configuration.
type Set struct {
	readers map[string]*Reader
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Load reads every file. One that previous, which may be nil, has under the
// same settings is only checked: it may have been deleted, and keep its content.
func Load(settings []conf.File, previous *Set, logger *slog.Logger) (*Set, error) {
	set := &Set{readers: map[string]*Reader{}}

	var problems []error

	for _, file := range settings {
		reader := &Reader{settings: file, logger: logger}
		set.readers[file.ID] = reader

		if old := previous.Get(file.ID); old != nil && old.settings.Name == file.Name && slices.Equal(old.settings.Path, file.Path) {
			reader.path = old.path
			reader.version.Store(old.Current())
			reader.check()
		} else if err := reader.load(); err != nil {
			problems = append(problems, file.Errorf("name", "%v", err))
		}
	}

	return set, errors.Join(problems...)
}

// Get returns the reader with that id, or nil.
func (s *Set) Get(id string) *Reader {
	if s == nil {
		return nil
	}

	return s.readers[id]
}

// Start begins the periodic checks.
func (s *Set) Start() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop

	for _, reader := range s.readers {
		if reader.settings.TTL > 0 {
			s.running.Go(func() { reader.follow(ctx) })
		}
	}
}

// Stop ends them.
func (s *Set) Stop() {
	s.stop()
	s.running.Wait()
}

func (r *Reader) load() error {
	r.path = r.settings.Name

	if !filepath.IsAbs(r.path) {
		found := slices.IndexFunc(r.settings.Path, func(folder string) bool {
			info, err := os.Stat(filepath.Join(folder, r.settings.Name))
			return err == nil && info.Mode().IsRegular()
		})
		if found < 0 {
			return fmt.Errorf("%s is not a regular file in %s", r.settings.Name, strings.Join(r.settings.Path, ":"))
		}

		r.path = filepath.Join(r.settings.Path[found], r.settings.Name)
	}

	version, err := read(r.path, nil)
	if err == nil || errors.Is(err, errChanging) {
		r.publish(version)
		return nil
	}

	return err
}

func (r *Reader) follow(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(r.Current().NextCheck)):
			r.check()
		}
	}
}

func (r *Reader) check() {
	old := r.Current()
	version, err := read(r.path, old)

	switch {
	case err == nil:
	case errors.Is(err, errChanging):
		version = *old
	case errors.Is(err, fs.ErrNotExist):
		version = Version{Content: old.Content, Deleted: true, info: old.info, doubtful: true}
	default:
		version = Version{Content: old.Content, Err: err, info: old.info, doubtful: true}
	}

	r.publish(version)

	if version.Err != nil && old.Err == nil {
		r.logger.Error("cannot read a file; its uses give a 503", "file", r.settings.ID, "error", version.Err)
	}

	if r.settings.LogChecks {
		r.logger.Info("checked a file", "file", r.settings.ID, "path", r.path,
			"changed", version.Content != old.Content, "deleted", version.Deleted, "error", version.Err)
	}
}

func (r *Reader) publish(version Version) {
	version.NextCheck = time.Time{}
	if r.settings.TTL > 0 {
		version.NextCheck = time.Now().Add(r.settings.TTL)
	}

	r.version.Store(&version)
}
