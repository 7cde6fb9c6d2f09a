package provision

import (
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// step is the plan for one device.
type step struct {
	sizing
	action Action
}

// bookPlan is the plan for a book and the stores that were asked for.
type bookPlan struct {
	selection mount.Selection
	book      step
	stores    []step
	inUse     bool // a server has the book, and nothing changes

	// super is the book's superblock: the existing one, or the new one if the book is to be
	// created.
	super format.Superblock
}

func (s step) changes() bool {
	return s.action.Verb != Keep
}

func (p *bookPlan) changesStores() bool {
	return slices.ContainsFunc(p.stores, step.changes)
}

// schedule returns the actions of a plan, and adds the devices that change to the job's work.
func (j *job) schedule(plan *bookPlan) []Action {
	var actions []Action

	for _, step := range append([]step{plan.book}, plan.stores...) {
		actions = append(actions, step.action)

		if step.changes() {
			j.sizings = append(j.sizings, step.sizing)
			j.total += step.size
		}
	}

	return actions
}

// sizing is a device with its wanted size and its current state.
type sizing struct {
	target  mount.Target
	size    int64
	current aio.Info // zero if the device is missing
}

// probe finds a device's current state and its wanted size. A missing device is no error, but
// a device that is in use is.
func (j *job) probe(target mount.Target) (sizing, error) {
	probed := sizing{target: target, size: format.RoundDown(target.Size, format.BlockSize)}

	device, err := j.opener.Device(target)
	if mount.CodeOf(err) == mount.Missing {
		return probed, nil
	}

	if err != nil {
		return probed, err
	}

	probed.current = device.Info()
	if err := device.Close(); err != nil {
		return probed, err
	}

	if probed.size == 0 {
		probed.size = format.RoundDown(probed.current.Size, format.BlockSize)
	}

	if j.DryRun && !j.onlyReads {
		return probed, j.checkWritable(target)
	}

	return probed, nil
}

// checkWritable returns the error that opening the device for writing would give. A dry run
// needs it, because it opens devices read-only.
func (j *job) checkWritable(target mount.Target) error {
	if inUse, _ := j.opener.FS.InUse(target.Path); inUse {
		return target.Problem(mount.Busy, aio.ErrBusy, "")
	}

	if err := j.mayWrite(target.Path); err != nil {
		return target.Problem(mount.Unreadable, err, "it cannot be opened for writing: "+err.Error())
	}

	return nil
}
