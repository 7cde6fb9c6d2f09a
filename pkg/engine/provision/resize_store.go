package provision

import (
	"context"
	"errors"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/reserve"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const transferBytes = 8 << 20

// withLongSegments makes each store a single segment, because packing wastes some space at the
// end of every segment.
func withLongSegments(config conf.Book) conf.Book {
	config.Stores = slices.Clone(config.Stores)
	for index := range config.Stores {
		config.Stores[index].SegmentSize = format.MaxStoreSize
	}

	return config
}

// resizeStore grows the file before the book records the new size, and shrinks it only
// afterwards. So a crash never leaves the file shorter than the book expects.
func (j *job) resizeStore(ctx context.Context, owner *book.Book, config conf.Store, step step) (err error) {
	if !step.changes() {
		return nil
	}

	super := owner.Super()

	opened, err := j.opener.Store(&super, config)
	if err != nil {
		return err
	}

	budget := store.Budget{Reads: transferBytes, Writes: transferBytes}
	device := store.New(opened.Device, owner.Store(opened.Index).Space, config, budget, j.opener.Logger.With("book", super.ID, "store", config.ID))

	defer func() { err = errors.Join(err, owner.Sync(), device.Close()) }()
	defer j.advance(step.size)

	if step.size > device.Size {
		err = opened.Device.Resize(step.size)
	} else if step.size < device.Size {
		err = j.vacate(ctx, reserve.New(owner, device, nil), step.size)
	}

	if err != nil {
		return err
	}

	if err := owner.SetStores(func(stores *[format.MaxStores]format.StoreEntry) { stores[opened.Index].Size = step.size }); err != nil {
		return err
	}

	return opened.Device.Resize(step.size)
}

// vacate moves all objects below size. With Force it first drops the coldest objects, and
// drops more each time that the rest cannot be packed.
func (j *job) vacate(ctx context.Context, cleaner *reserve.Cleaner, size int64) error {
	const shareLostPerTry = 0.05

	for share := packedShare; ; share -= shareLostPerTry {
		if j.Force {
			if err := cleaner.EvictDownTo(int64(max(share, 0) * float64(size))); err != nil {
				return err
			}
		}

		if done, err := cleaner.MoveBelow(ctx, size); done || err != nil {
			return err
		}

		if !j.Force {
			return errors.New("its objects cannot be packed that tightly, and none was dropped; add -f to drop the coldest")
		}
	}
}
