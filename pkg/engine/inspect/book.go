package inspect

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// openBook is one book under inspection.
type openBook struct {
	*ledger.Image
	mount.Selection
	opener    mount.Opener
	stores    map[uint8]aio.Device
	omissions omissions
}

// eachBook calls visit with each selected book. If a book cannot be read, it visits the others
// and returns the error at the end.
func (i Inspector) eachBook(ctx context.Context, visit func(*openBook) error) error {
	selections, err := mount.Select(i.Env, i.IDs)
	if err != nil {
		return err
	}

	var unreadable []error

	for _, selection := range selections {
		book, err := i.open(selection)
		if err != nil {
			unreadable = append(unreadable, err)

			continue
		}

		err = errors.Join(visit(book), ctx.Err())
		i.warnOfOmissions(book)
		book.close()

		if err != nil {
			return err
		}
	}

	return errors.Join(unreadable...)
}

func (i Inspector) open(selection mount.Selection) (*openBook, error) {
	opener := i.opener()

	image, err := opener.Book(selection.Book)
	if err != nil {
		return nil, err
	}

	return &openBook{Image: image, Selection: selection, opener: opener, stores: map[uint8]aio.Device{}}, nil
}

// close ignores errors, since nothing was written.
func (b *openBook) close() {
	for _, device := range b.stores {
		_ = device.Close()
	}

	_ = b.Device.Close()
}

func (b *openBook) storeConfig(index uint8) (conf.Store, bool) {
	at := slices.IndexFunc(b.Stores, func(store conf.Store) bool { return store.ID == b.Super.Stores[index].ID })
	if at < 0 {
		return conf.Store{}, false
	}

	return b.Stores[at], true
}

func (b *openBook) selected(index uint8) bool {
	_, configured := b.storeConfig(index)

	return b.Whole || configured
}

func (b *openBook) read(extent format.Extent) ([]byte, error) {
	if b.stores[extent.Store] == nil {
		config, configured := b.storeConfig(extent.Store)
		if !configured {
			return nil, fmt.Errorf("the store %s.%s is not in the configuration; use -c to name a configuration that has it", b.Super.ID, b.Super.Stores[extent.Store].ID)
		}

		opened, err := b.opener.Store(&b.Super, config)
		if err != nil {
			return nil, err
		}

		b.stores[extent.Store] = opened.Device
	}

	return store.ReadExtent(b.stores[extent.Store], extent)
}
