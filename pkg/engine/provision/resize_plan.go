package provision

import (
	"errors"
	"fmt"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// packedShare is how much of a shrunken store objects can fill. The rest is wasted at the ends
// of free runs.
const packedShare = 0.97

// resizePlan is the plan for a book and the stores that were asked for.
type resizePlan struct {
	bookPlan
	geometry format.Geometry
	detached []format.StoreEntry
}

// usage is the slots, and the bytes in each store, that a book's objects take.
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
	if plan.book.sizing, err = j.probe(mount.BookTarget(selection.Book)); err != nil {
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
		plan.stores = append(plan.stores, step)
		errs = append(errs, err)
	}

	return plan, errors.Join(errs...)
}

// resizeAction returns the action that takes a device from the size that its book records to
// the wanted size.
func resizeAction(sizing sizing, from int64) Action {
	action := newAction(sizing.target, sizing.size, Keep)

	switch {
	case sizing.size > from:
		action.Verb, action.Detail = Grow, "from "+conf.FormatSize(from)
	case sizing.size < from:
		action.Verb, action.Detail = Shrink, "from "+conf.FormatSize(from)
	case !sizing.current.Block && sizing.current.Size > from:
		action.Verb, action.Detail = Shrink, "an interrupted resize left the file longer"
	}

	return action
}

func (j *job) requireForceToDrop(target mount.Target, why string) error {
	if j.Force {
		return nil
	}

	return fmt.Errorf("%s: %s %s; add -f to drop the coldest objects", target.Path, target, why)
}

func (j *job) planGeometry(plan *resizePlan, used usage) (err error) {
	if plan.geometry, err = plan.selection.Book.Geometry(plan.book.size); err != nil {
		return plan.book.checkLimits()
	}

	plan.book.action = resizeAction(plan.book.sizing, plan.super.Size)
	if !plan.book.changes() && plan.geometry != plan.super.Geometry {
		plan.book.action.Verb = Reshape
	}

	if used.slots > int64(plan.geometry.Slots) {
		plan.book.action.Detail += fmt.Sprintf(", dropping the coldest %d slots", used.slots-int64(plan.geometry.Slots))

		return j.requireForceToDrop(plan.book.target, fmt.Sprintf("has %d slots in use and would have %d", used.slots, plan.geometry.Slots))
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

		plan.detached = append(plan.detached, entry)
	}

	return nil
}

func (j *job) planStoreSize(super *format.Superblock, config conf.Store, used usage) (planned step, err error) {
	if planned.sizing, err = j.probe(mount.StoreTarget(super.ID, config)); err != nil {
		return planned, err
	}

	opened, err := j.opener.Store(super, config)
	if err != nil {
		return planned, err
	}
	defer opened.Device.Close()

	size, bytes := super.Stores[opened.Index].Size, used.bytes[opened.Index]
	planned.action = resizeAction(planned.sizing, size)

	if planned.size < size && float64(bytes) > packedShare*float64(planned.size) {
		planned.action.Detail += ", dropping the coldest " + roughly(bytes-int64(packedShare*float64(planned.size))) + " or more"

		return planned, j.requireForceToDrop(planned.target, fmt.Sprintf("holds %s, too much for %s", roughly(bytes), conf.FormatSize(planned.size)))
	}

	return planned, nil
}
