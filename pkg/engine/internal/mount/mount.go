// Package mount opens a configured device and makes sure that it is the right one.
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

// rereadings bounds how often a reader tries again beside a server.
const rereadings = 3

// Opener opens devices in one way.
type Opener struct {
	FS     aio.FS
	Mode   aio.Mode
	Logger *slog.Logger
}

// NewOpener fills in the defaults: the machine's files, and no log.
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

	// A server's checkpoint during the reading can make the journal seem lost.
	for range rereadings {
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
	Reader *salvage.Reader // of Device; it knows the unreadable places met so far
	Index  uint8
	Header format.StoreHeader
	Copies [format.Copies]error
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
		opened.Index, err = target.match(super, config.ID, opened)
	}

	if err != nil {
		_ = device.Close()

		return Store{}, err
	}

	return opened, nil
}

func (t Target) match(super *format.Superblock, id string, opened Store) (uint8, error) {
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
		return 0, t.Problem(Truncated, nil, fmt.Sprintf("it has %d bytes of %d", opened.Device.Info().Size, entry.Size))
	}

	return index, nil
}

// diagnose names the reason for which a device did not decode.
func (t Target) diagnose(device aio.Device, err error) error {
	switch {
	case errors.Is(err, format.ErrNewer):
		return t.Problem(Newer, err, "")
	case errors.Is(err, ledger.ErrTruncated):
		return t.Problem(Truncated, nil, fmt.Sprintf("only %d bytes are left", device.Info().Size))
	case errors.Is(err, format.ErrChecksum), errors.Is(err, format.ErrMalformed), errors.Is(err, format.ErrTorn):
		return t.Problem(Damaged, err, "both copies of its header are bad")
	case !errors.Is(err, format.ErrForeign):
		return t.Problem(Unreadable, err, "")
	}

	code, detail := identify(device)

	return t.Problem(code, nil, detail)
}
