package provision

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	// A new file has this suffix until it is whole.
	unfinishedSuffix = ".unfinished"

	// wipeSize covers our headers, and the marks of file systems at either end.
	wipeSize = 1 << 20

	zeroBatch = 4 << 20
)

// carryOut makes a book's devices. If that fails for a new book, none of its new
// files is left.
func (j *job) carryOut(ctx context.Context, plan *bookPlan) (err error) {
	config, newBook := plan.selection.Book, plan.book.action.Verb != Keep

	var made []string

	defer func() {
		for _, path := range made {
			if err != nil && newBook {
				err = errors.Join(err, j.opener.FS.Remove(path))
			}
		}
	}()

	build := func(step step, label func(aio.Device) error) error {
		created, err := j.build(ctx, step.need, label)
		if created {
			made = append(made, step.target.Path)
		}

		if err != nil {
			return fmt.Errorf("%s: making %s %s: %w", step.target.Path, step.target.Kind(), step.target.Name, err)
		}

		return nil
	}

	if newBook {
		if plan.super.Geometry, err = config.Geometry(plan.book.size); err != nil {
			return err
		}

		if err := build(plan.book, func(device aio.Device) error {
			return ledger.WriteSuperblock(device, &plan.super)
		}); err != nil {
			return err
		}

		j.updateStatelog(func(log *statelog.Log) error { return log.Created(config, plan.super.UID) })
	}

	if !slices.ContainsFunc(plan.stores, func(step step) bool { return step.action.Verb != Keep }) {
		return nil
	}

	return j.withBook(config, func(owner *book.Book) error {
		for index, step := range plan.stores {
			if step.action.Verb == Keep {
				continue
			}

			header := format.StoreHeader{UID: newUID(), ID: plan.selection.Stores[index].ID, BookUID: owner.UID, BookID: config.ID}

			err := j.addStore(owner, header, step.size, func() error {
				return build(step, func(device aio.Device) error { return store.WriteHeader(device, header) })
			})
			if err != nil {
				return err
			}
		}

		return nil
	})
}

func (j *job) withBook(config conf.Book, work func(*book.Book) error) error {
	image, err := j.opener.Book(config)
	if err != nil {
		return err
	}

	owner, err := j.opener.Recover(image, config, j.env.Eviction)
	if err != nil {
		return err
	}

	return errors.Join(work(owner), owner.Close())
}

// addStore lists a store only once it is whole, and after the objects of the one
// that it replaces are gone.
func (j *job) addStore(owner *book.Book, header format.StoreHeader, size int64, build func() error) error {
	if err := unlist(owner, header.ID); err != nil {
		return err
	}

	super := owner.Super()

	index := slices.IndexFunc(super.Stores[:], func(entry format.StoreEntry) bool { return entry.UID == 0 })
	if index < 0 {
		return fmt.Errorf("book %s has %d stores already; `mse mkfs resize` detaches those that left the configuration", header.BookID, format.MaxStores)
	}

	if err := build(); err != nil {
		return err
	}

	j.updateStatelog(func(log *statelog.Log) error { return log.SetOffline(header.BookID, header.ID, "") })

	return owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) {
		stores[index] = format.StoreEntry{ID: header.ID, UID: header.UID, Size: size}
	})
}

// unlist makes a book forget a store and its objects, if it has it.
func unlist(owner *book.Book, id string) error {
	super := owner.Super()

	index, listed := super.StoreIndex(id)
	if !listed {
		return nil
	}

	if err := owner.EmptyShelf(owner.Shelf(index)); err != nil {
		return err
	}

	return owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) { stores[index] = format.StoreEntry{} })
}

// build allocates and labels a device, and reports whether it left a new file.
func (j *job) build(ctx context.Context, need need, label func(aio.Device) error) (created bool, err error) {
	device, err := j.opener.Device(need.target)
	if err == nil {
		if err = wipe(device); err == nil {
			err = j.fill(ctx, device, need.size, label)
		}

		return false, errors.Join(err, device.Close())
	}

	if mount.CodeOf(err) != mount.Missing {
		return false, err
	}

	unfinished := need.target
	unfinished.Path += unfinishedSuffix

	if device, err = j.createFile(unfinished); err != nil {
		return false, err
	}

	if err = j.fill(ctx, device, need.size, label); err == nil {
		err = j.opener.FS.Rename(unfinished.Path, need.target.Path)
	}

	if err != nil {
		_ = j.opener.FS.Remove(unfinished.Path) // the next run does it otherwise
	}

	return err == nil, errors.Join(err, device.Close())
}

// createFile creates a file, in place of what an interrupted run left.
func (j *job) createFile(target mount.Target) (aio.Device, error) {
	if inUse, _ := j.opener.FS.InUse(target.Path); inUse {
		return nil, aio.ErrBusy
	}

	if err := j.opener.FS.Remove(target.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}

	creator := j.opener
	creator.Mode = aio.Create

	device, err := creator.Device(target)
	if err != nil {
		return nil, errors.Unwrap(err)
	}

	return device, nil
}

func (j *job) fill(ctx context.Context, device aio.Device, size int64, label func(aio.Device) error) error {
	if err := errors.Join(ctx.Err(), device.Resize(size)); err != nil {
		return err
	}

	if !j.Zero {
		defer j.advance(size)

		return label(device)
	}

	zeros := aio.Buffer(zeroBatch)

	for offset := int64(0); offset < size; offset += zeroBatch {
		length := min(zeroBatch, size-offset)
		if err := errors.Join(ctx.Err(), device.Write(aio.Request{Buffer: zeros[:length], Offset: offset})); err != nil {
			return err
		}

		j.advance(length)
	}

	return label(device)
}

// wipe durably clears both ends of a device, so that nothing takes it for what it was.
func wipe(device aio.Device) error {
	size := format.RoundDown(device.Info().Size, format.BlockSize)
	if size == 0 {
		return nil
	}

	zeros := aio.Buffer(int(min(size, wipeSize)))
	if err := device.Write(aio.Request{Buffer: zeros}, aio.Request{Buffer: zeros, Offset: size - int64(len(zeros))}); err != nil {
		return err
	}

	return device.Sync()
}
