package provision

import (
	"context"
	"errors"
	"fmt"

	"mse/internal/hint"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
)

// Resize gives devices their configured sizes and keeps their objects. If the objects do not
// all fit it needs Force, and then keeps the hottest. It is safe to interrupt.
func Resize(ctx context.Context, env conf.Env, options Options) ([]Action, error) {
	j, err := newJob(env, options)
	if err != nil {
		return nil, err
	}

	var (
		plans   []*resizePlan
		actions []Action
	)

	for _, selection := range j.selections {
		plan, err := j.planResize(selection)
		if err != nil {
			return nil, err
		}

		plans = append(plans, plan)
		actions = append(actions, j.schedule(&plan.bookPlan)...)

		for _, entry := range plan.detached {
			actions = append(actions, Action{ID: conf.StoreName(plan.super.ID, entry.ID), Kind: "store", Size: entry.Size, Verb: Detach})
		}
	}

	if err := j.checkSpace(); err != nil || j.DryRun {
		return actions, err
	}

	for _, plan := range plans {
		if err := j.resizeBook(ctx, plan); err != nil {
			return nil, err
		}
	}

	return actions, nil
}

func (j *job) resizeBook(ctx context.Context, plan *resizePlan) error {
	config := plan.selection.Book

	if !plan.book.changes() && !plan.changesStores() && len(plan.detached) == 0 {
		return nil
	}

	err := j.withBook(withLongSegments(config), func(owner *book.Book) error {
		for _, entry := range plan.detached {
			if err := detachStore(owner, entry.ID); err != nil {
				return err
			}
		}

		for index, step := range plan.stores {
			if err := j.resizeStore(ctx, owner, plan.selection.Stores[index], step); err != nil {
				return fmt.Errorf("%s: resizing %s: %w", step.target.Path, step.target, err)
			}
		}

		for owner.EvictForSlots(plan.geometry.Slots) {
			owner.Throttle()
		}

		return owner.MoveSlotsBelow(plan.geometry.Slots)
	})
	if err != nil || !plan.book.changes() {
		return err
	}

	return j.reshape(plan)
}

func (j *job) reshape(plan *resizePlan) error {
	image, err := j.opener.Book(plan.selection.Book)
	if err != nil {
		return err
	}

	// The book was unlocked for a moment, so check that no server has used it since the slots
	// were vacated.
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
		err = hint.Errorf("%w; run %s until MAIN.bans is 0, and try again", err, hint.Command("serve"))
	}

	if err = errors.Join(err, image.Device.Close()); err != nil {
		return fmt.Errorf("%s: resizing %s: %w", plan.book.target.Path, plan.book.target, err)
	}

	j.advance(plan.book.size)

	return nil
}
