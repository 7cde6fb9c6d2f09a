// Package mount opens a configured book or store, and checks that the device holds what the
// configuration says. If it does not, a [Problem] says why and what to do. The name has
// nothing to do with mounting file systems.
//
// The package keeps no state, and the caller closes what it opens. It only reads, except in
// [Opener.Recover].
package mount

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// maxRereads bounds how often a read-only opener reads a book again that seems damaged.
const maxRereads = 3

// Opener opens devices on one file system, in one open mode.
type Opener struct {
	FS     aio.FS
	Mode   aio.Mode
	Logger *slog.Logger
}

// NewOpener returns an opener. A nil FS means the real file system, and a nil logger means no
// log.
func NewOpener(files aio.FS, mode aio.Mode, logger *slog.Logger) Opener {
	if files == nil {
		files = aio.OS
	}

	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}

	return Opener{FS: files, Mode: mode, Logger: logger}
}

// Device opens a target without looking at what it holds.
func (o Opener) Device(target Target) (aio.Device, error) {
	device, err := o.FS.Open(target.Path, aio.Options{
		Mode: o.Mode, Engine: aio.Engine(target.engine), Requests: target.requests, Logger: o.Logger,
	})

	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, target.Problem(Missing, err, "")
	case errors.Is(err, aio.ErrBusy):
		return nil, target.Problem(Busy, err, "")
	case err != nil:
		return nil, target.Problem(Unreadable, err, "")
	}

	return device, nil
}

// Book opens and reads a book. An empty ID in the configuration accepts any.
func (o Opener) Book(config conf.Book) (*ledger.Image, error) {
	target := BookTarget(config)

	device, err := o.Device(target)
	if err != nil {
		return nil, err
	}

	image, err := ledger.Read(device)

	// If a server checkpoints while the book is being read, the journal can seem lost. Real
	// damage is still there on the next reading.
	for range maxRereads {
		if err == nil && o.Mode == aio.ReadOnly && (image.Journal.Lost || image.BansLost) {
			image, err = ledger.Read(device)
		}
	}

	switch {
	case err != nil:
		err = target.diagnose(device, err)
	case config.ID != "" && image.Super.ID != config.ID:
		err = target.Problem(Swapped, nil, fmt.Sprintf("it holds the book %q", image.Super.ID))
	default:
		return image, nil
	}

	_ = device.Close()

	return nil, err
}

// Store is an open store that belongs to its book.
type Store struct {
	Device aio.Device
	Reader *salvage.Reader // reads Device, and remembers the bad ranges found so far
	Index  uint8           // in the book's list of stores
	Header format.StoreHeader
	Copies [format.Copies]error // what is wrong with each copy of the header
}

// Store opens one of a book's stores.
func (o Opener) Store(super *format.Superblock, config conf.Store) (Store, error) {
	target := StoreTarget(super.ID, config)

	device, err := o.Device(target)
	if err != nil {
		return Store{}, err
	}

	opened := Store{Device: device, Reader: store.NewReader(device)}

	if opened.Header, opened.Copies, err = store.ReadHeaderWith(opened.Reader); err != nil {
		err = target.diagnose(device, err)
	} else {
		opened.Index, err = target.checkStoreIdentity(super, config.ID, opened)
	}

	if err != nil {
		_ = device.Close()

		return Store{}, err
	}

	return opened, nil
}

// checkStoreIdentity checks that an open store is the very store that the book lists, and
// returns its index in that list.
func (t Target) checkStoreIdentity(super *format.Superblock, id string, opened Store) (uint8, error) {
	header := opened.Header
	index, listed := super.StoreIndex(id)
	entry := super.Stores[index]

	switch {
	case header.ID != id || header.BookID != super.ID:
		return 0, t.Problem(Swapped, nil, fmt.Sprintf("it holds the store %q", conf.StoreName(header.BookID, header.ID)))
	case header.BookUID != super.UID:
		return 0, t.Problem(Foreign, nil, fmt.Sprintf("it belongs to the book %s, not to %s", header.BookUID, super.UID))
	case !listed:
		return 0, t.Problem(Unlisted, nil, "its book does not list it")
	case header.UID != entry.UID || header.Generation < entry.Generation:
		return 0, t.Problem(Stale, nil, "it is an older copy than its book expects")
	case opened.Device.Info().Size < entry.Size:
		return 0, t.Problem(Truncated, nil, fmt.Sprintf("it has %d bytes, and its book expects %d", opened.Device.Info().Size, entry.Size))
	}

	return index, nil
}

// diagnose turns an error from reading a superblock or store header into a Problem.
func (t Target) diagnose(device aio.Device, err error) error {
	switch {
	case errors.Is(err, format.ErrNewer):
		return t.Problem(Newer, err, "")
	case errors.Is(err, ledger.ErrTruncated):
		return t.Problem(Truncated, nil, fmt.Sprintf("only %d bytes are left", device.Info().Size))
	case errors.Is(err, format.ErrChecksum), errors.Is(err, format.ErrMalformed):
		return t.Problem(Damaged, err, "both copies of its header are bad")
	case !errors.Is(err, format.ErrForeign):
		return t.Problem(Unreadable, err, "")
	}

	code, detail := describeContent(device)

	return t.Problem(code, nil, detail)
}
