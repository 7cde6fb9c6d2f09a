package aio

import (
	"os"
	"path/filepath"
	"syscall"
)

// chownForService sets the owner of a file that root is about to put at path. It uses the
// owner of the file being replaced, or else the owner of the folder. Otherwise one command
// under sudo would lock the service out of its own state.
func chownForService(temporary *os.File, path string) {
	if os.Geteuid() != 0 {
		return
	}

	for _, model := range []string{path, filepath.Dir(path)} {
		var status syscall.Stat_t
		if syscall.Stat(model, &status) == nil && status.Uid != 0 {
			// Some file systems refuse. Root can still use the file then, so that is no error.
			_ = temporary.Chown(int(status.Uid), int(status.Gid))

			return
		}
	}
}
