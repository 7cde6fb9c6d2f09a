// Package provision creates, resizes and deletes books and stores.
//
// Each function first looks at every device that it was asked about, and writes
// nothing if any of them stands in the way.
package provision

import (
	"errors"
	"fmt"
	"log/slog"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// Options says what to work on, and how. The zero value is safe.
type Options struct {
	// IDs names books and stores. A book stands for its stores too, and none for all.
	IDs []string

	Force    bool // allows what destroys data
	Recreate bool // empties valid devices; needs Force
	Zero     bool // writes every block of a new device
	DryRun   bool

	Instance string // selects the statelog
	FS       aio.FS
	Logger   *slog.Logger

	// Progress, if set, is told how many bytes of the devices are done.
	Progress func(done, total int64)
}

// Verb is what happens to a device.
type Verb string

// The verbs.
const (
	Keep      Verb = "keep"
	Create    Verb = "create"
	Overwrite Verb = "overwrite"
	Grow      Verb = "grow"
	Shrink    Verb = "shrink"
	Reshape   Verb = "reshape" // a book's journals change their size
	Detach    Verb = "detach"  // a book forgets a store that left the configuration
	Remove    Verb = "delete"
)

// Action is what was done to one device, or would be in a dry run.
type Action struct {
	ID     string `json:"id"`
	Kind   string `json:"kind"` // "book" or "store"
	Path   string `json:"path"`
	Size   int64  `json:"size"`
	Verb   Verb   `json:"action"`
	Detail string `json:"detail,omitempty"`
}

func newAction(target mount.Target, size int64, verb Verb) Action {
	return Action{ID: target.Name, Kind: target.Kind(), Path: target.Path, Size: size, Verb: verb}
}

// job is one call of this package.
type job struct {
	Options
	env        conf.Env
	opener     mount.Opener
	selections []mount.Selection

	done, total int64
}

func newJob(env conf.Env, options Options) (*job, error) {
	mode := aio.ReadWrite
	if options.DryRun {
		mode = aio.ReadOnly
	}

	selections, err := mount.Select(env, options.IDs)

	return &job{Options: options, env: env, opener: mount.NewOpener(options.FS, mode, options.Logger), selections: selections}, err
}

func (j *job) advance(bytes int64) {
	if j.done += bytes; j.Progress != nil {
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

// need is what one device is to become.
type need struct {
	target mount.Target
	size   int64
	now    aio.Info // zero for a missing one
}

// probe looks at a device, which may be missing but not in use, and works out its size.
func (j *job) probe(target mount.Target) (need, error) {
	probed := need{target: target, size: format.RoundDown(target.Size, format.BlockSize)}

	device, err := j.opener.Device(target)
	if mount.CodeOf(err) == mount.Missing {
		return probed, nil
	}

	if err != nil {
		return probed, err
	}

	probed.now = device.Info()
	if err := device.Close(); err != nil {
		return probed, err
	}

	if probed.size == 0 {
		probed.size = format.RoundDown(probed.now.Size, format.BlockSize)
	}

	if inUse, _ := j.opener.FS.InUse(target.Path); j.DryRun && inUse {
		return probed, target.Problem(mount.Busy, aio.ErrBusy, "")
	}

	return probed, nil
}

// checkRoom fails if the devices cannot all have their sizes.
func (j *job) checkRoom(needs []need) error {
	var errs []error

	wanted := map[uint64]int64{}

	for _, need := range needs {
		if err := need.checkLimits(); err != nil || need.now.Block || need.size <= need.now.Size {
			errs = append(errs, err)

			continue
		}

		space, err := j.opener.FS.Space(need.target.Path)
		if err != nil {
			return fmt.Errorf("%s: %w", need.target.Path, err)
		}

		if wanted[space.Volume] += need.size - need.now.Size; wanted[space.Volume] > space.Free {
			return fmt.Errorf("%s: not enough disk space: the devices on this file system need %s more and it has %s free; "+
				"lower the size of %s %s, or make room", need.target.Path, roughly(wanted[space.Volume]), roughly(space.Free),
				need.target.Kind(), need.target.Name)
		}
	}

	return errors.Join(errs...)
}

func (n need) checkLimits() error {
	least, most := int64(format.MinBookSize), int64(format.MaxStoreSize)
	if n.now.Block {
		most = min(most, n.now.Size)
	}

	if n.size < least || n.size > most {
		return fmt.Errorf("%s: %s %s cannot have %s: give it a size from %s to %s",
			n.target.Path, n.target.Kind(), n.target.Name, conf.FormatSize(n.size), conf.FormatSize(least), conf.FormatSize(most))
	}

	return nil
}

// roughly rounds a size for a message.
func roughly(size int64) string {
	if size > 10<<20 {
		size = format.RoundDown(size, 1<<20)
	}

	return conf.FormatSize(size)
}
