package mount

import (
	"errors"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
)

// toolJournalBytes bounds what a tool keeps in memory between checkpoints.
const toolJournalBytes = 16 << 20

// Recover opens a book for writing as a start would, for a tool that has to change it. It
// takes over the image's device: closing the book closes the device, and so does a failure
// here.
func (o Opener) Recover(image *ledger.Image, config conf.Book, eviction conf.Eviction) (*book.Book, error) {
	counters := &book.Counters{Stores: map[string]*counter.Store{}, Objects: new(counter.Objects)}
	for _, store := range config.Stores {
		counters.Stores[store.ID] = new(counter.Store)
	}

	// No slots are kept in reserve, because that would evict objects which the operator did
	// not ask to drop.
	config.SlotReserve = 0

	opened, err := book.Open(image, book.Options{
		Config:   config,
		Eviction: eviction,
		Unfolded: toolJournalBytes,
		Sequence: new(book.Sequence),
		Counters: counters,
		Logger:   o.Logger,
	})
	if err != nil {
		return nil, errors.Join(BookTarget(config).Problem(Unreadable, err, ""), image.Device.Close())
	}

	return opened, nil
}
