package provision

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"mse/pkg/conf"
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

// Configure creates the devices that are missing, and leaves valid ones untouched.
func Configure(ctx context.Context, env conf.Env, options Options) ([]Action, error) {
	if options.Recreate && !options.Force {
		return nil, errors.New("recreating empties the devices; add -f to allow that")
	}

	j, err := newJob(env, options)
	if err != nil {
		return nil, err
	}

	var (
		plans   []*bookPlan
		actions []Action
		needs   []need
		errs    []error
	)

	for _, selection := range j.selections {
		plan, err := j.planBook(selection)
		plans, errs = append(plans, plan), append(errs, err)

		for _, step := range append([]step{plan.book}, plan.stores...) {
			if actions = append(actions, step.action); step.action.Verb != Keep {
				needs, j.total = append(needs, step.need), j.total+step.size
			}
		}
	}

	if err := errors.Join(errs...); err != nil {
		return nil, err
	}

	if err := j.checkRoom(needs); err != nil || j.DryRun {
		return actions, err
	}

	for _, plan := range plans {
		if err := j.carryOut(ctx, plan); err != nil {
			return nil, err
		}
	}

	return actions, nil
}

func (j *job) planBook(selection mount.Selection) (*bookPlan, error) {
	plan := &bookPlan{selection: selection}

	var err error
	if plan.book.need, err = j.probe(mount.BookTarget(selection.Book)); err != nil {
		return plan, err
	}

	image, problem := j.opener.Book(selection.Book)
	if problem == nil {
		plan.super = image.Super
		_ = image.Device.Close() // it was only read
	}

	if !selection.Whole {
		plan.book.action, err = newAction(plan.book.target, plan.super.Size, Keep), problem
	} else {
		plan.book.action, err = j.decide(plan.book.need, plan.super.Size, problem)
	}

	if err != nil {
		return plan, err
	}

	if plan.book.action.Verb != Keep {
		plan.super = format.Superblock{UID: newUID(), ID: selection.Book.ID, Secret: rand.Uint64(), Term: 1, Clean: true}
	} else if wanted, _ := selection.Book.Geometry(plan.super.Size); wanted != plan.super.Geometry {
		plan.book.action.Detail = "its journals keep their sizes until `mse mkfs resize`"
	}

	errs := make([]error, len(selection.Stores))
	plan.stores = make([]step, len(selection.Stores))

	for index, config := range selection.Stores {
		plan.stores[index], errs[index] = j.planStore(&plan.super, config)

		if target := plan.stores[index].target; plan.book.action.Verb == Create && mount.CodeOf(errs[index]) == mount.Foreign && j.opener.Ours(target) == nil {
			errs[index] = fmt.Errorf("%s: store %s is there, but its book %s is not; put the book back, or empty its stores with `mse mkfs -f %s`",
				target.Path, target.Name, selection.Book.Filename, selection.Book.ID)
		}
	}

	return plan, errors.Join(errs...)
}

func (j *job) planStore(super *format.Superblock, config conf.Store) (planned step, err error) {
	if planned.need, err = j.probe(mount.StoreTarget(super.ID, config)); err != nil {
		return planned, err
	}

	opened, problem := j.opener.Store(super, config)
	if problem == nil {
		_ = opened.Device.Close() // it was only read
	}

	planned.action, err = j.decide(planned.need, super.Stores[opened.Index].Size, problem)

	if _, listed := super.StoreIndex(config.ID); listed && planned.action.Verb == Create {
		planned.action.Detail = "in place of a lost store, whose objects leave the book"
	}

	return planned, err
}

// decide chooses what to do with a device that is valid and of that size, or else
// has a problem.
func (j *job) decide(need need, size int64, problem error) (Action, error) {
	target := need.target

	switch code := mount.CodeOf(problem); {
	case problem == nil && j.Recreate:
		return newAction(target, need.size, Overwrite), nil
	case problem == nil && (size == need.size || target.Size == 0):
		return newAction(target, size, Keep), nil
	case problem == nil:
		problem = fmt.Errorf("%s: %s %s has %s, and the configuration says %s; keep its objects with `mse mkfs resize %[3]s`, or drop them with -f",
			target.Path, target.Kind(), target.Name, conf.FormatSize(size), conf.FormatSize(need.size))
	case code == mount.Missing || code == mount.Blank || code == mount.Unlisted:
		return newAction(target, need.size, Create), nil
	case code == mount.Busy || code == mount.Unreadable:
		return Action{}, problem
	}

	if !j.Force {
		return Action{}, problem
	}

	return newAction(target, need.size, Overwrite), nil
}

// newUID draws from the runtime's generator, which the system seeds.
func newUID() format.UID {
	return format.UID(max(rand.Uint64(), 1))
}
