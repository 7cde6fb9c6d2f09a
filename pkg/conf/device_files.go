package conf

import (
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// maxLinks bounds how many symbolic links are followed towards a file that does not exist yet.
const maxLinks = 40

// statTimeout keeps a hung drive from blocking every command that reads the configuration.
const statTimeout = time.Second

// fileIdentity is equal for two paths that lead to the same file, even if that file does not exist yet.
type fileIdentity struct {
	device uint64 // the block device itself, or the one that holds the inode
	inode  uint64 // of the file, or of its nearest folder that exists; 0 for a block device
	rest   string // the path from that folder
}

func identify(path string) fileIdentity {
	var status unix.Stat_t
	var rest string

	for links := 0; unix.Stat(path, &status) != nil && path != filepath.Dir(path); {
		folder := filepath.Dir(path)

		target, err := os.Readlink(path)
		if err != nil || links == maxLinks {
			path, rest = folder, filepath.Join(filepath.Base(path), rest)

			continue
		}

		links++
		path = target

		if !filepath.IsAbs(target) {
			resolved, _ := filepath.EvalSymlinks(folder)
			path = filepath.Join(resolved, target)
		}
	}

	if status.Mode&unix.S_IFMT == unix.S_IFBLK {
		return fileIdentity{device: uint64(status.Rdev), rest: rest}
	}

	return fileIdentity{device: uint64(status.Dev), inode: status.Ino, rest: rest}
}

// identifyInTime waits up to statTimeout for find, which is identify except in tests. If the drive
// does not answer, the file is identified by its path alone.
func identifyInTime(find func(string) fileIdentity, path string) (identity fileIdentity, answered bool) {
	found := make(chan fileIdentity, 1)

	go func() { found <- find(path) }()

	select {
	case identity := <-found:
		return identity, true
	case <-time.After(statTimeout):
		return fileIdentity{rest: filepath.Clean(path)}, false
	}
}

func (f fileIdentity) isBlockDevice() bool {
	return f.inode == 0 && f.rest == ""
}

// checkFiles refuses two devices that share a file, and a regular file without a size.
func (e *Env) checkFiles(c *checker) {
	users := map[fileIdentity]string{identify(c.config.Path): "the configuration itself"}

	check := func(kind, name string, filename *string, size *int64) {
		if *filename == "" {
			return
		}

		identity, answered := identifyInTime(identify, *filename)
		if user, taken := users[identity]; taken {
			c.refuse(filename, "%s is the same file as %s", *filename, user)
		} else {
			users[identity] = "the " + kind + " " + name + " at " + c.origins[filename].String()
		}

		if *size == 0 && answered && !identity.isBlockDevice() {
			c.refuse(size, "the %s has no size: it needs one unless %s is a block device", kind, *filename)
		}
	}

	for i := range e.Books {
		book := &e.Books[i]
		check("book", book.ID, &book.Filename, &book.Size)
	}

	for _, store := range e.stores() {
		check("store", store.name, &store.Filename, &store.Size)
	}
}
