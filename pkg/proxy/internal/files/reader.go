// Package files keeps the files that a policy uses in memory, and polls them for changes in the
// background, so that no request waits for file I/O. It only reads the files, and takes no lock.
package files

import (
	"cmp"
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

// Version is the state of a file at one check. It is immutable.
type Version struct {
	Content   string
	Deleted   bool      // the file is gone, and Content is its last known content
	Err       error     // the check failed, and Content must not be used
	NextCheck time.Time // zero for never

	info fs.FileInfo
	racy bool // the file was so new that a later write could leave its modification time unchanged
}

// Modified returns the file's modification time when the content was read.
func (v *Version) Modified() time.Time {
	return v.info.ModTime()
}

// Reader holds the latest version of one file.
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

// Load reads every file. previous is the Set that this one replaces, or nil. A file that previous has
// under the same name and path is only checked for changes, so that a deleted file keeps its content
// across a reload.
func Load(settings []conf.File, previous *Set, logger *slog.Logger) (*Set, error) {
	set := &Set{readers: map[string]*Reader{}}

	var problems []error

	for _, file := range settings {
		file.MaxSize = cmp.Or(file.MaxSize, conf.DefaultFileSize)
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
			s.running.Go(func() { reader.poll(ctx) })
		}
	}
}

// Stop ends the periodic checks.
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

	version, err := read(r.path, nil, r.settings.MaxSize)
	if err == nil || errors.Is(err, errChanging) {
		r.publish(version)
		return nil
	}

	return err
}

func (r *Reader) poll(ctx context.Context) {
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
	version, err := read(r.path, old, r.settings.MaxSize)

	switch {
	case err == nil:
	case errors.Is(err, errChanging):
		version = *old
	case errors.Is(err, fs.ErrNotExist):
		version = Version{Content: old.Content, Deleted: true, info: old.info, racy: true}
	default:
		version = Version{Content: old.Content, Err: err, info: old.info, racy: true}
	}

	r.publish(version)

	if version.Err != nil && old.Err == nil {
		r.logger.Error("cannot read a file; requests that use it get a 503", "file", r.settings.ID, "error", version.Err)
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
