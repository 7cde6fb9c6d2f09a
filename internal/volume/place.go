// Package volume answers questions about the file system under a book or store:
// where it is mounted, whether it is mounted now, and whether a file has its blocks.
// It only reads.
package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// ErrAbsent says that the drive on which a path belongs is not there.
var ErrAbsent = errors.New("its drive is absent")

// Place records where a device was, in terms that survive a reboot and a change of drives. For
// that reason it holds no device number and no file system ID. The zero Place stands for the root
// file system, which is never absent.
type Place struct {
	// Path is the device's configured filename. If that changes, the Place no longer applies.
	Path string `json:"path"`

	// Block says that the path was a block device.
	Block bool `json:"block,omitempty"`

	// Mount is the mount point of the file system that held the file.
	Mount string `json:"mount,omitempty"`

	// BoundInode is set if Mount was a bind mount within one file system. It is the
	// inode of the folder that was bound there.
	BoundInode uint64 `json:"bound_inode,omitempty"`
}

// Locate returns the Place of a device that exists.
func Locate(path string) (Place, error) {
	info, err := os.Stat(path)
	if err != nil {
		return Place{}, err
	}

	if info.Mode().Type() == fs.ModeDevice {
		return Place{Path: path, Block: true}, nil
	}

	folder, err := filepath.Abs(path)
	if err == nil {
		folder, err = filepath.EvalSymlinks(folder)
	}

	if err != nil {
		return Place{}, err
	}

	for folder = filepath.Dir(folder); folder != "/"; folder = filepath.Dir(folder) {
		switch {
		case startsFileSystem(folder):
			return Place{Path: path, Mount: folder}, nil
		case isMountRoot(folder):
			return Place{Path: path, Mount: folder, BoundInode: statOf(folder).Ino}, nil
		}
	}

	return Place{}, nil
}

// CheckMissing explains why nothing is at path. It returns ErrAbsent if the recorded Place, or
// else /etc/fstab, shows that the drive is not mounted. It returns nil if the file was deleted, or
// if another drive is mounted in the old drive's place.
func (p Place) CheckMissing(path string) error {
	switch {
	case p.Path != path:
	case p.Block:
		return fmt.Errorf("%w: it was a block device", ErrAbsent)
	case p.Mount != "" && !p.mounted():
		return fmt.Errorf("%w: it was on the file system at %s, which is not mounted", ErrAbsent, p.Mount)
	}

	return CheckFstab(path)
}

func (p Place) mounted() bool {
	if startsFileSystem(p.Mount) {
		return true
	}

	// systemd binds a service's folders onto themselves. Outside the service such a
	// folder is no mount point, but it is the same folder.
	return p.BoundInode != 0 && (isMountRoot(p.Mount) || statOf(p.Mount).Ino == p.BoundInode)
}

// startsFileSystem reports whether a folder is on another file system than its parent.
func startsFileSystem(folder string) bool {
	own, parent := statOf(folder), statOf(filepath.Dir(folder))

	return own.Ino != 0 && own.Dev != parent.Dev
}

// statOf returns zeros for a path that cannot be examined.
func statOf(path string) syscall.Stat_t {
	var status syscall.Stat_t
	if syscall.Stat(path, &status) != nil {
		return syscall.Stat_t{}
	}

	return status
}
