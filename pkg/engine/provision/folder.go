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

// onRealFS is false for a simulated file system, which has no folders or permissions to check.
func (j *job) onRealFS() bool {
	return watchdog.IsOS(j.opener.FS)
}

func (j *job) mayWrite(path string) error {
	if !j.onRealFS() {
		return nil
	}

	return unix.Faccessat(unix.AT_FDCWD, path, unix.W_OK, unix.AT_EACCESS)
}

// planFolders checks that a missing device can be created, and lists in its action the folders
// that must be created first.
func (j *job) planFolders(planned *step) error {
	if planned.action.Verb != Create || !j.onRealFS() {
		return nil
	}

	target := planned.target

	existing, missing := splitMissing(target.Path)
	if _, err := os.Stat(existing); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %s cannot be made: the link %s leads nowhere; mount what it leads to, or remove it", target.Path, target, existing)
	}

	// An empty file or a block device is written where it is.
	if len(missing) == 0 {
		return nil
	}

	if err := j.mayWrite(existing); err != nil {
		return folderProblem(target, "made", existing, err)
	}

	for _, folder := range missing[:len(missing)-1] {
		if !j.newFolders[folder] {
			j.newFolders[folder] = true
			planned.action.Folders = append(planned.action.Folders, folder)
		}
	}

	return nil
}

// splitMissing returns the longest prefix of a path that exists, even as a dangling link, and
// all the longer prefixes, outermost first.
func splitMissing(path string) (existing string, missing []string) {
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
