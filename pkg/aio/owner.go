package aio

import (
	"os"
	"path/filepath"
	"syscall"
)

// handOver gives a file that root is about to put at path to the user who will need it:
// the owner of the file that it replaces, or else the owner of the folder. Otherwise one
// command under sudo would lock a service out of its own state.
func handOver(draft *os.File, path string) {
	if os.Geteuid() != 0 {
		return
	}

	for _, model := range []string{path, filepath.Dir(path)} {
		var status syscall.Stat_t
		if syscall.Stat(model, &status) == nil && status.Uid != 0 {
			// A file system may refuse, and the file is then still good for root.
			_ = draft.Chown(int(status.Uid), int(status.Gid))

			return
		}
	}
}
