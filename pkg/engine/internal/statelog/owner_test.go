package statelog

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"mse/pkg/aio"
)

// forbidden may read no file.
type forbidden struct{ aio.FS }

func (forbidden) ReadFile(path string) ([]byte, error) {
	return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.EACCES}
}

func TestServerStartsWithAnotherUsersStatelog(t *testing.T) {
	log, err := OpenToServe(forbidden{aio.NewSimulation(1)}, testEnv, "")
	must(t, err)

	if log.Denied == nil || log.Book("book").MissedTooMuch {
		t.Errorf("denied is %v, and the book has %+v", log.Denied, log.Book("book"))
	}

	must(t, log.Record(Invalidation{Key: []byte("key")}, nil))
}

func TestRootLeavesTheStatelogToTheFoldersOwner(t *testing.T) {
	const service = 1234

	env := testEnv
	env.StatelogPath = t.TempDir()

	if err := os.Chown(env.StatelogPath, service, service); err != nil {
		t.Skipf("it needs root: %v", err)
	}

	log, err := Open(aio.OS, env, "")
	must(t, err)
	must(t, log.Created("book", 1))

	for _, name := range []string{firstCopy, secondCopy} {
		var status syscall.Stat_t
		must(t, syscall.Stat(filepath.Join(env.StatelogPath, name), &status))

		if status.Uid != service {
			t.Errorf("%s belongs to %d", name, status.Uid)
		}
	}
}
