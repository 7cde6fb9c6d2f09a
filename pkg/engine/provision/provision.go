// Package provision creates, resizes and deletes books and stores. It is the work behind `mse
// mkfs`, and the only package that creates or removes their files. It holds the writer's lock
// of each device that it changes, so it changes no device that a server is using. It also
// records in the statelog which books exist and where they live.
//
// Each function first plans: it examines every selected device, and writes nothing if any of
// them has a problem.
package provision

import (
	"log/slog"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
)

// Options says what to work on, and how. With the zero value nothing is destroyed.
type Options struct {
	// IDs selects books and stores. A book's ID includes its stores. An empty list selects
	// everything.
	IDs []string

	Force    bool // allows actions that destroy data
	Recreate bool // empties valid devices; needs Force
	Zero     bool // writes every block of a new device
	DryRun   bool // returns the actions, and writes nothing

	Instance string       // selects the statelog
	FS       aio.FS       // nil for the real file system
	Logger   *slog.Logger // nil for none

	// Progress, if set, is called with the bytes of the devices done so far and their total.
	Progress func(done, total int64)
}

// job is the state of one call of Configure, Resize or Delete.
type job struct {
	Options
	env        conf.Env
	opener     mount.Opener
	selections []mount.Selection

	onlyReads    bool // the job examines devices that a server has
	besideServer bool // a server has some of the books

	sizings     []sizing         // of the devices that change
	newFolders  map[string]bool  // missing folders that an action already lists
	sparse      []mount.Target   // files that are kept, and get their holes allocated
	holes       map[uint64]int64 // the bytes of those holes, by file system
	done, total int64
}

func newJob(env conf.Env, options Options) (*job, error) {
	mode := aio.ReadWrite
	if options.DryRun {
		mode = aio.ReadOnly
	}

	selections, err := mount.Select(env, options.IDs)
	if err != nil {
		return nil, err
	}

	opener := mount.NewOpener(options.FS, mode, options.Logger)

	return &job{Options: options, env: env, opener: opener, selections: selections, newFolders: map[string]bool{}, holes: map[uint64]int64{}}, nil
}

func (j *job) advance(bytes int64) {
	j.done += bytes

	if j.Progress != nil {
		j.Progress(j.done, j.total)
	}
}

// updateStatelog changes the statelog's record of a book. A failure is only logged, because the
// devices can be made without it.
func (j *job) updateStatelog(bookID string, change func(*statelog.Log) error) {
	log, err := statelog.Open(j.opener.FS, j.env, j.Instance)
	if err == nil && !j.leavesStatelog(log, bookID) {
		err = change(log)
	}

	if err != nil {
		j.opener.Logger.Warn("the statelog was not updated", "error", err)
	}
}
