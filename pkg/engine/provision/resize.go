package provision

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// A shrunken store is packed up to this share; the rest is lost at the ends of runs.
const packedShare = 0.97

// resizePlan is the plan for a book and the stores that were asked for.
type resizePlan struct {
	bookPlan
	geometry format.Geometry
	detached []Action
}

// Resize gives devices their configured sizes and keeps their objects. Where they
// cannot all stay it needs Force, and keeps the hottest. It is safe to interrupt.
func Resize(ctx context.Context, env conf.Env, options Options) ([]Action, error) {
	j, err := newJob(env, options)
	if err != nil {
		return nil, err
	}

	var (
		plans   []*resizePlan
		actions []Action
		needs   []need
	)

	for _, selection := range j.selections {
		plan, err := j.planResize(selection)
		if err != nil {
			return nil, err
		}

		for _, step := range append([]step{plan.book}, plan.stores...) {
			if actions = append(actions, step.action); step.action.Verb != Keep {
				needs, j.total = append(needs, step.need), j.total+step.size
			}
		}

		plans, actions = append(plans, plan), append(actions, plan.detached...)
	}

	if err := j.checkRoom(needs); err != nil || j.DryRun {
		return actions, err
	}

	for _, plan := range plans {
		if err := j.resizeBook(ctx, plan); err != nil {
			return nil, err
		}
	}

	return actions, nil
}

// usage is what a book's objects take.
type usage struct {
	slots int64
	bytes [format.MaxStores]int64
}

func measure(image *ledger.Image) (used usage, err error) {
	err = image.Scan(func(object *ledger.Object) error {
		used.slots += int64(len(object.Slots))
		used.bytes[object.First.Extent.Store] += object.Bytes()

		return nil
	}, func(ledger.Fault) {})

	return used, err
}

func (j *job) planResize(selection mount.Selection) (*resizePlan, error) {
	plan := &resizePlan{bookPlan: bookPlan{selection: selection}}

	var err error
	if plan.book.need, err = j.probe(mount.BookTarget(selection.Book)); err != nil {
		return nil, err
	}

	image, err := j.opener.Book(selection.Book)
	if err != nil {
		return nil, err
	}
	defer image.Device.Close()

	used, err := measure(image)
	if err != nil {
		return nil, plan.book.target.Problem(mount.Unreadable, err, "")
	}

	plan.super, plan.geometry = image.Super, image.Super.Geometry
	plan.book.action = newAction(plan.book.target, plan.super.Size, Keep)

	var errs []error

	if selection.Whole {
		errs = append(errs, j.planGeometry(plan, used), j.planDetaching(plan, used))
	}

	for _, config := range selection.Stores {
		step, err := j.planStoreSize(&plan.super, config, used)
		plan.stores, errs = append(plan.stores, step), append(errs, err)
	}

	return plan, errors.Join(errs...)
}

// resizing describes the change of a device from a size.
func resizing(need need, from int64) Action {
	action := newAction(need.target, need.size, Keep)

	switch {
	case need.size > from:
		action.Verb, action.Detail = Grow, "from "+conf.FormatSize(from)
	case need.size < from:
		action.Verb, action.Detail = Shrink, "from "+conf.FormatSize(from)
	case !need.now.Block && need.now.Size > from:
		action.Verb, action.Detail = Shrink, "an interrupted resize left the file longer"
	}

	return action
}

func (j *job) mayDrop(target mount.Target, why string) error {
	if j.Force {
		return nil
	}

	return fmt.Errorf("%s: %s %s %s; add -f to drop the coldest objects", target.Path, target.Kind(), target.Name, why)
}

func (j *job) planGeometry(plan *resizePlan, used usage) (err error) {
	if plan.geometry, err = plan.selection.Book.Geometry(plan.book.size); err != nil {
		return plan.book.checkLimits()
	}

	if plan.book.action = resizing(plan.book.need, plan.super.Size); plan.book.action.Verb == Keep && plan.geometry != plan.super.Geometry {
		plan.book.action.Verb = Reshape
	}

	if used.slots > int64(plan.geometry.Slots) {
		plan.book.action.Detail += fmt.Sprintf(", dropping the coldest %d slots", used.slots-int64(plan.geometry.Slots))

		return j.mayDrop(plan.book.target, fmt.Sprintf("has %d slots in use and would have %d", used.slots, plan.geometry.Slots))
	}

	return nil
}

func (j *job) planDetaching(plan *resizePlan, used usage) error {
	for index, entry := range plan.super.Stores {
		if entry.UID == 0 || slices.ContainsFunc(plan.selection.Stores, func(store conf.Store) bool { return store.ID == entry.ID }) {
			continue
		}

		if used.bytes[index] > 0 && !j.Force {
			return fmt.Errorf("%s: book %s has objects in the store %s, which has left the configuration; put it back, or add -f to drop them",
				plan.book.target.Path, plan.super.ID, entry.ID)
		}

		plan.detached = append(plan.detached, Action{ID: plan.super.ID + "." + entry.ID, Kind: "store", Size: entry.Size, Verb: Detach})
	}

	return nil
}

func (j *job) planStoreSize(super *format.Superblock, config conf.Store, used usage) (planned step, err error) {
	if planned.need, err = j.probe(mount.StoreTarget(super.ID, config)); err != nil {
		return planned, err
	}

	opened, err := j.opener.Store(super, config)
	if err != nil {
		return planned, err
	}
	defer opened.Device.Close()

	size, bytes := super.Stores[opened.Index].Size, used.bytes[opened.Index]
	planned.action = resizing(planned.need, size)

	if planned.size < size && float64(bytes) > packedShare*float64(planned.size) {
		planned.action.Detail += ", dropping the coldest " + roughly(bytes-int64(packedShare*float64(planned.size))) + " or more"

		return planned, j.mayDrop(planned.target, fmt.Sprintf("holds %s, too much for %s", roughly(bytes), conf.FormatSize(planned.size)))
	}

	return planned, nil
}

func (j *job) resizeBook(ctx context.Context, plan *resizePlan) error {
	config := plan.selection.Book

	if plan.book.action.Verb == Keep && len(plan.detached) == 0 &&
		!slices.ContainsFunc(plan.stores, func(step step) bool { return step.action.Verb != Keep }) {
		return nil
	}

	err := j.withBook(withLongSegments(config), func(owner *book.Book) error {
		for _, action := range plan.detached {
			if err := unlist(owner, action.ID[len(config.ID)+1:]); err != nil {
				return err
			}
		}

		for index, step := range plan.stores {
			if err := j.resizeStore(ctx, owner, plan.selection.Stores[index], step); err != nil {
				return fmt.Errorf("%s: resizing store %s: %w", step.target.Path, step.target.Name, err)
			}
		}

		for owner.Liberate(plan.geometry.Slots) {
			owner.AwaitLine()
		}

		return owner.Vacate(plan.geometry.Slots)
	})
	if err != nil || plan.book.action.Verb == Keep {
		return err
	}

	return j.reshape(plan)
}

func (j *job) reshape(plan *resizePlan) error {
	image, err := j.opener.Book(plan.selection.Book)
	if err != nil {
		return err
	}

	// The lock was given up for a moment, in which a server may have come and gone.
	err = image.Scan(func(object *ledger.Object) error {
		if !image.Super.Clean || object.Slots[len(object.Slots)-1] >= plan.geometry.Slots {
			return errors.New("another process used it meanwhile; run the command again")
		}

		return nil
	}, func(ledger.Fault) {})
	if err == nil {
		err = ledger.Reshape(image, plan.geometry)
	}

	if errors.Is(err, ledger.ErrBansInTheWay) {
		err = fmt.Errorf("%w; run `mse serve` until MAIN.bans is 0, and try again", err)
	}

	if err = errors.Join(err, image.Device.Close()); err != nil {
		return fmt.Errorf("%s: resizing book %s: %w", plan.book.target.Path, plan.book.target.Name, err)
	}

	j.advance(plan.book.size)

	return nil
}
