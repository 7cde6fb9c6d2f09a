package provision

import (
	"context"
	"errors"
	"fmt"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// creation is the state of creating one book and its stores.
type creation struct {
	*job
	plan     *bookPlan
	newFiles []string
}

// create makes a book's devices. If the book is new and any step fails, it removes all the
// files that it has created.
func (j *job) create(ctx context.Context, plan *bookPlan) error {
	c := &creation{job: j, plan: plan}

	err := c.createBook(ctx)
	if err == nil && plan.changesStores() {
		err = j.withBook(plan.selection.Book, func(owner *book.Book) error { return c.createStores(ctx, owner) })
	}

	if err != nil && plan.book.changes() {
		for _, path := range c.newFiles {
			err = errors.Join(err, j.opener.FS.Remove(path))
		}
	}

	return err
}

func (c *creation) createBook(ctx context.Context) (err error) {
	if !c.plan.book.changes() {
		return nil
	}

	config, super := c.plan.selection.Book, &c.plan.super

	if super.Geometry, err = config.Geometry(c.plan.book.size); err != nil {
		return err
	}

	writeHeader := func(device aio.Device) error { return ledger.WriteSuperblock(device, super) }
	if err := c.createDevice(ctx, c.plan.book, writeHeader); err != nil {
		return err
	}

	c.updateStatelog(config.ID, func(log *statelog.Log) error { return log.Created(config.ID, super.UID) })

	return nil
}

func (c *creation) createStores(ctx context.Context, owner *book.Book) error {
	selection := c.plan.selection

	for index, step := range c.plan.stores {
		if !step.changes() {
			continue
		}

		header := format.StoreHeader{UID: newUID(), ID: selection.Stores[index].ID, BookUID: owner.UID, BookID: selection.Book.ID}
		writeHeader := func(device aio.Device) error { return store.WriteHeader(device, header) }

		if err := c.addStore(owner, header, step.size, func() error { return c.createDevice(ctx, step, writeHeader) }); err != nil {
			return err
		}
	}

	return nil
}

func (c *creation) createDevice(ctx context.Context, step step, writeHeader func(aio.Device) error) error {
	created, err := c.build(ctx, step.sizing, writeHeader)
	if created {
		c.newFiles = append(c.newFiles, step.target.Path)
	}

	if err != nil {
		return fmt.Errorf("%s: making %s: %w", step.target.Path, step.target, err)
	}

	return nil
}
