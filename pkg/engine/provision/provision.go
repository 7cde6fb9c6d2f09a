// Package provision creates, resizes and deletes books and stores.
//
// Each function first looks at every device that it was asked about, and writes
// nothing if any of them stands in the way.
package provision

import (
	"log/slog"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
)

// Options says what to work on, and how. The zero value is safe.
type Options struct {
	// IDs names books and stores. A book stands for its stores too, and none for all.
	IDs []string

	Force    bool // allows what destroys data
	Recreate bool // empties valid devices; needs Force
	Zero     bool // writes every block of a new device
	DryRun   bool // returns the actions, and writes nothing

	Instance string       // selects the statelog
	FS       aio.FS       // nil for the machine's
	Logger   *slog.Logger // nil for none

	// Progress, if set, is told how many bytes of the devices are done.
	Progress func(done, total int64)
}

// job is one call of this package.
type job struct {
	Options
	env        conf.Env
	opener     mount.Opener
	selections []mount.Selection

	needs       []need           // of the devices that change
	newFolders  map[string]bool  // those that an action lists already
	sparse      []mount.Target   // files that are kept, and get their holes allocated
	holes       map[uint64]int64 // their bytes, by file system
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

// updateStatelog changes the statelog. The devices are made whether it can or not.
func (j *job) updateStatelog(change func(*statelog.Log) error) {
	log, err := statelog.Open(j.opener.FS, j.env, j.Instance)
	if err == nil {
		err = change(log)
	}

	if err != nil {
		j.opener.Logger.Warn("the statelog was not updated", "error", err)
	}
}
