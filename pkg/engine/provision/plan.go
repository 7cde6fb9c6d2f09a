package provision

import (
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// step is the plan for one device.
type step struct {
	need
	action Action
}

// bookPlan is the plan for a book and the stores that were asked for.
type bookPlan struct {
	selection mount.Selection
	book      step
	stores    []step

	// super is the book's superblock, or that of the one to be made.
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
			j.needs = append(j.needs, step.need)
			j.total += step.size
		}
	}

	return actions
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

	if j.DryRun {
		return probed, j.foreseeOpening(target)
	}

	return probed, nil
}

// foreseeOpening fails where opening a device for writing would, which a dry run does not try.
func (j *job) foreseeOpening(target mount.Target) error {
	if inUse, _ := j.opener.FS.InUse(target.Path); inUse {
		return target.Problem(mount.Busy, aio.ErrBusy, "")
	}

	if err := j.mayWrite(target.Path); err != nil {
		return target.Problem(mount.Unreadable, err, "it cannot be opened for writing: "+err.Error())
	}

	return nil
}
