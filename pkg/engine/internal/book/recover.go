package book

import (
	"errors"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// recover fills the index from the image, frees what may not be served, and starts
// the next epoch. It returns the objects whose tags have yet to be read.
func (b *Book) recover(image *ledger.Image) (tagged []Ref, err error) {
	var faulty []uint32

	newest := image.Sequence()
	b.options.Sequence.Pass(newest)
	b.entries.WillFill(int(image.End()))

	err = image.Scan(func(object *ledger.Object) error {
		first := &object.First
		for _, slot := range object.Slots {
			b.slots.Claim(slot)
		}

		b.enter(object, b.shelves[first.Extent.Store].Policy.Restore(first.Tier, newest-first.Sequence))

		if first.Tagged {
			tagged = append(tagged, Ref{object.Slots[0], uint32(first.Sequence)})
		}

		return nil
	}, func(fault ledger.Fault) {
		faulty = append(faulty, fault.Slots...)
	})
	if err != nil {
		return nil, err
	}

	b.index.Build(func(yield func(uint32) bool) {
		for ref := range b.Objects() {
			if !yield(ref.Slot) {
				return
			}
		}
	}, int(b.slots.Used()))

	for _, ban := range b.bans {
		b.line.banBytes += ban.Size()
	}

	monitor := salvage.NewMonitor(&b.counters.Book.ReadErrors, b.options.Logger.With("book", b.options.Config.ID))
	monitor.Recall(image.Reader.Found())
	b.reportDamage(image, len(faulty))

	b.writer, err = ledger.Begin(image, faulty, ledger.Limits{
		SlotRequests:      b.options.Config.SlotTableAIORequests,
		QuickslotRequests: b.options.Config.QuickslotTableAIORequests,
		Unfolded:          b.options.Unfolded,
	}, &b.counters.Book)

	image.Reader.ReportTo(monitor)

	return tagged, err
}

func (b *Book) reportDamage(image *ledger.Image, freed int) {
	logger := b.options.Logger.With("book", b.options.Config.ID)

	switch {
	case image.Journal.Lost:
		logger.Error("both copies of the slot journal are damaged; the book starts empty, so that no purge is undone")
	case image.BansLost:
		logger.Error("both copies of the ban journal are damaged; the objects that the bans may have covered are dropped", "slots", freed)
	case freed > 0:
		logger.Warn("dropped damaged slots; check the drive, and the rest with mse fsck", "slots", freed)
	}
}

// loadTags reads the tags of the objects that the start found. Serving does not
// wait for it; a purge by tag does.
func (b *Book) loadTags() {
	defer close(b.tagsLoaded)

	reader := b.writer.SlotReader()

	b.mu.RLock()
	tagged := b.unread
	b.mu.RUnlock()

	for index, ref := range tagged {
		description, _, err := b.describe(reader, ref)
		if b.Err() != nil {
			return
		}

		b.mu.Lock()

		switch {
		case !b.Live(ref):
		case err == nil && b.tags.HasRoom(description.Tags):
			b.tags.Add(ref.Slot, description.Tags)
			b.makeSlots(0)
		default:
			// No purge by tag could find it.
			b.remove(ref.Slot)
		}

		if b.unread = tagged[index+1:]; len(b.unread) == 0 {
			b.unread = nil // lets the collector have the list
		}

		b.mu.Unlock()
	}
}

// awaitTags returns once the index has the tags of every object. If the device stalls
// first, it removes the objects whose tags are unknown, since the purge may cover them.
func (b *Book) awaitTags() {
	select {
	case <-b.tagsLoaded:
		return
	case <-b.device.ReadsStalled().Done():
	}

	b.mu.Lock()
	defer b.mu.Unlock()

	for _, ref := range b.unread {
		if b.Live(ref) {
			b.remove(ref.Slot)
		}
	}

	b.unread = nil
}

// describe reads an object's description and whole sequence from the tables. It
// returns ledger.ErrBadSlot if they do not have it, or not yet.
func (b *Book) describe(reader *ledger.SlotReader, ref Ref) (description format.Description, sequence uint64, err error) {
	if sequence, err = reader.Sequence(ref.Slot); err == nil {
		if uint32(sequence) != ref.Sequence {
			return description, 0, ledger.ErrBadSlot
		}

		description, _, err = reader.Read(ref.Slot, sequence)
	}

	if err != nil && !errors.Is(err, ledger.ErrBadSlot) {
		err = b.failOn("reading slots", err)
	}

	return description, sequence, err
}
