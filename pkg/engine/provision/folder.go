package provision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/watchdog"
)

// hasFolders is false of a simulated file system, which has no permissions either.
func (j *job) hasFolders() bool {
	return watchdog.IsOS(j.opener.FS)
}

func (j *job) mayWrite(path string) error {
	if !j.hasFolders() {
		return nil
	}

	return unix.Faccessat(unix.AT_FDCWD, path, unix.W_OK, unix.AT_EACCESS)
}

// planFolders makes sure that a missing device can be created, and notes in its
// action the folders that are made for it.
func (j *job) planFolders(planned *step) error {
	if planned.action.Verb != Create || !j.hasFolders() {
		return nil
	}

	target := planned.target

	there, missing := splitMissing(target.Path)
	if _, err := os.Stat(there); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %s cannot be made: the link %s leads nowhere; mount what it leads to, or remove it", target.Path, target, there)
	}

	// An empty file or a block device is written where it is.
	if len(missing) == 0 {
		return nil
	}

	if err := j.mayWrite(there); err != nil {
		return folderProblem(target, "made", there, err)
	}

	for _, folder := range missing[:len(missing)-1] {
		if !j.newFolders[folder] {
			j.newFolders[folder] = true
			planned.action.Folders = append(planned.action.Folders, folder)
		}
	}

	return nil
}

// splitMissing returns the longest part of a path that exists, if only as a link,
// and the longer ones that do not, outermost first.
func splitMissing(path string) (there string, missing []string) {
	for path != filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}

		missing = slices.Insert(missing, 0, path)
		path = filepath.Dir(path)
	}

	return path, missing
}

func folderProblem(target mount.Target, done, folder string, cause error) error {
	return fmt.Errorf("%s: %s cannot be %s: the folder %s is not writable: %w; change that, or run as its owner", target.Path, target, done, folder, cause)
}
