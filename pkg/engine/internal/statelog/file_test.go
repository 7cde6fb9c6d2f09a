package statelog

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/format"
)

const (
	firstCopy  = "/mse.statelog"
	secondCopy = "/mse.statelog.copy"
)

var testEnv = conf.Env{StatelogPath: "/", Books: []conf.Book{{ID: "book"}}}

func must(t *testing.T, err error) {
	t.Helper()

	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, files aio.FS) *Log {
	t.Helper()

	log, err := Open(files, testEnv, "")
	must(t, err)

	return log
}

// unreadable fails to read the files with these paths.
type unreadable struct {
	aio.FS
	paths []string
}

func (u unreadable) ReadFile(path string) ([]byte, error) {
	if slices.Contains(u.paths, path) {
		return nil, &fs.PathError{Op: "read", Path: path, Err: syscall.EIO}
	}

	return u.FS.ReadFile(path)
}

func TestOneReadableCopyIsEnough(t *testing.T) {
	disk := aio.NewSimulation(1)
	must(t, open(t, disk).Record(Invalidation{Key: []byte("key")}, nil))

	for _, path := range []string{firstCopy, secondCopy} {
		if log := open(t, unreadable{disk, []string{path}}); log.Lost || len(log.Book("book").Missed) != 1 {
			t.Errorf("without %s: %+v", path, log.Book("book"))
		}
	}

	// It may be a matter of permissions, for which no book should be emptied.
	if _, err := Open(unreadable{disk, []string{firstCopy, secondCopy}}, testEnv, ""); !errors.Is(err, syscall.EIO) {
		t.Errorf("without both: %v", err)
	}
}

func TestAcknowledgedMissIsInBothCopies(t *testing.T) {
	disk := aio.NewSimulation(1)
	log := open(t, disk)
	must(t, log.SetOffline("book", "", "away"))

	disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
		if operation.Path == secondCopy {
			fault.Effect = aio.Fail
		}

		return fault
	})

	if log.Record(Invalidation{Key: make([]byte, maxMissedBytes+1)}, nil) == nil {
		t.Fatal("acknowledged with one copy")
	}

	disk = disk.Crash()
	must(t, open(t, disk).Record(Invalidation{Key: []byte("key")}, nil))
	must(t, disk.FlipBit(firstCopy, 20, 0))

	if book := open(t, disk).Book("book"); !book.MissedTooMuch {
		t.Errorf("the second copy has %+v", book)
	}
}

func TestNewerStatelogIsRefusedWhateverItsShape(t *testing.T) {
	for _, books := range []string{`{}`, `[]`, `null`} {
		disk, line := aio.NewSimulation(1), fmt.Appendf(nil, `{"version":%d,"books":%s}`, format.Version+1, books)
		must(t, disk.ReplaceFile(firstCopy, append(line, trailer(line)...)))

		if _, err := Open(disk, testEnv, ""); !errors.Is(err, format.ErrNewer) {
			t.Errorf("%s gave %v", line, err)
		}
	}
}
