package provision

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"

	"mse/internal/hint"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/format"
)

// Configure creates the devices that are missing, and leaves valid ones untouched. It may run
// beside a server, as long as no book that the server has, and no store of such a book, must change.
func Configure(ctx context.Context, env conf.Env, options Options) ([]Action, error) {
	if options.Recreate && !options.Force {
		return nil, errors.New("recreating empties the devices; add -f to allow that")
	}

	j, err := newJob(env, options)
	if err != nil {
		return nil, err
	}

	plans, actions, err := j.planAll()
	if err != nil || j.DryRun {
		return actions, err
	}

	j.besideServer = j.serverRuns()

	for _, plan := range plans {
		if plan.inUse {
			continue
		}

		if err := j.create(ctx, plan); err != nil {
			return nil, err
		}

		j.rememberLocations(plan.selection)
	}

	j.allocateSparse()

	return actions, nil
}

// planAll examines every device. It gives up on a drive that hangs, because the service runs
// Configure before each start and must not hang with it. Only planning has this timeout, since
// allocating a large file may rightly take long.
func (j *job) planAll() (plans []*bookPlan, actions []Action, _ error) {
	unwatched := j.opener.FS
	defer func() { j.opener.FS = unwatched }()

	j.opener.FS = watchdog.New(unwatched, j.env.IOTimeout, slog.New(slog.DiscardHandler))

	var errs []error

	for _, selection := range j.selections {
		planner := j.planDevices
		if j.isInUse(selection.Book) {
			planner = j.planBesideServer
		}

		plan, err := planner(selection)
		plans = append(plans, plan)
		errs = append(errs, err)
		actions = append(actions, j.schedule(plan)...)
	}

	if err := errors.Join(errs...); err != nil {
		return nil, nil, err
	}

	return plans, actions, j.checkSpace()
}

func (j *job) planDevices(selection mount.Selection) (*bookPlan, error) {
	plan := &bookPlan{selection: selection}
	if err := j.planBook(plan); err != nil {
		return plan, err
	}

	var errs []error

	for _, config := range selection.Stores {
		planned, err := j.planStore(&plan.super, config)
		if plan.book.action.Verb == Create && mount.CodeOf(err) == mount.Foreign && j.opener.CheckHolds(planned.target) == nil {
			err = hint.Errorf("%s: %s is there, but its book %s is not; put the book back, or empty its stores with %s",
				planned.target.Path, planned.target, selection.Book.Filename, hint.Command("mkfs -f "+selection.Book.ID))
		}

		plan.stores = append(plan.stores, planned)
		errs = append(errs, err)
	}

	return plan, errors.Join(errs...)
}

func (j *job) planBook(plan *bookPlan) (err error) {
	config := plan.selection.Book

	if plan.book.sizing, err = j.probe(mount.BookTarget(config)); err != nil {
		return err
	}

	image, problem := j.opener.Book(config)
	if problem == nil {
		plan.super = image.Super
		_ = image.Device.Close() // it was only read
	}

	if plan.selection.Whole {
		plan.book.action, err = j.decide(plan.book.sizing, plan.super.Size, problem)
	} else {
		plan.book.action, err = newAction(plan.book.target, plan.super.Size, Keep), problem
	}

	if err != nil {
		return err
	}

	if plan.book.changes() {
		plan.super = format.Superblock{UID: newUID(), ID: config.ID, Secret: rand.Uint64(), Term: format.FirstTerm, Clean: true}
	} else if wanted, _ := config.Geometry(plan.super.Size); wanted != plan.super.Geometry {
		plan.book.action.Detail = "its journals keep their sizes until `mse mkfs resize`"
	}

	j.planAllocation(&plan.book)

	return j.planFolders(&plan.book)
}

func (j *job) planStore(super *format.Superblock, config conf.Store) (planned step, err error) {
	if planned.sizing, err = j.probe(mount.StoreTarget(super.ID, config)); err != nil {
		return planned, err
	}

	opened, problem := j.opener.Store(super, config)
	if problem == nil {
		_ = opened.Device.Close() // it was only read
	}

	if planned.action, err = j.decide(planned.sizing, super.Stores[opened.Index].Size, problem); err != nil {
		return planned, err
	}

	if _, listed := super.StoreIndex(config.ID); listed && planned.action.Verb == Create {
		planned.action.Detail = "in place of a lost store, whose objects leave the book"
	}

	j.planAllocation(&planned)

	err = j.planFolders(&planned)

	return planned, err
}

// decide chooses the action for a device. problem is the error from opening it; if that is
// nil, size is the size that its book records.
func (j *job) decide(sizing sizing, size int64, problem error) (Action, error) {
	target := sizing.target

	switch code := mount.CodeOf(problem); {
	case problem == nil && j.Recreate:
		return newAction(target, sizing.size, Overwrite), nil
	case problem == nil && (size == sizing.size || target.Size == 0):
		return newAction(target, size, Keep), nil
	case problem == nil:
		problem = hint.Errorf("%s: %s has %s, and the configuration says %s; keep its objects with %s, or drop them with -f",
			target.Path, target, conf.FormatSize(size), conf.FormatSize(sizing.size), hint.Command("mkfs resize "+target.Name))
	case code == mount.Missing:
		return newAction(target, sizing.size, Create), j.checkDrive(target)
	case code == mount.Blank || code == mount.Unlisted:
		return newAction(target, sizing.size, Create), nil
	case code == mount.Busy || code == mount.Unreadable && !salvage.IsMediaError(problem):
		// Overwriting may fix bad sectors, but not a lock or a lack of permission.
		return Action{}, problem
	}

	if !j.Force {
		return Action{}, problem
	}

	return newAction(target, sizing.size, Overwrite), nil
}

// newUID draws from the runtime's generator, which the system seeds.
func newUID() format.UID {
	return format.UID(max(rand.Uint64(), 1))
}
