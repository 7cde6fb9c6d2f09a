package book

import (
	"log/slog"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/salvage"
)

// recoverImage fills an empty index from an image, frees the slots that must not be served,
// and opens the device for writing. It returns the objects whose tags have yet to be read.
func recoverImage(image *ledger.Image, index *Index, options Options) (writer *ledger.Writer, tagged []Ref, err error) {
	options.Sequence.Pass(image.Sequence())

	tagged, faulty, err := index.load(image)
	if err != nil {
		return nil, nil, err
	}

	logger := options.Logger.With("book", options.Config.ID)
	monitor := salvage.NewMonitor(&options.Counters.Book.ReadErrors, logger)
	monitor.Recall(image.Reader.Found())
	reportDamage(logger, image, len(faulty))

	writer, err = ledger.Begin(image, faulty, ledger.Limits{
		SlotRequests:      options.Config.SlotTableAIORequests,
		QuickslotRequests: options.Config.QuickslotTableAIORequests,
		Unfolded:          options.Unfolded,
	}, &options.Counters.Book)

	image.Reader.ReportTo(monitor)

	return writer, tagged, err
}

// load enters the objects of an image. It returns the objects that have tags, and the
// slots that it left out. Nothing else uses the index yet, so it takes no lock.
func (x *Index) load(image *ledger.Image) (tagged []Ref, faulty []uint32, err error) {
	table, newest := &x.table, image.Sequence()
	table.entries.WillFill(int(image.End()))

	err = image.Scan(func(object *ledger.Object) error {
		for _, slot := range object.Slots {
			table.slots.Claim(slot)
		}

		first := &object.First
		state := x.stores[first.Extent.Store]
		table.fill(object, state.Policy.Restore(first.Tier, newest-first.Sequence), state.Space)

		if first.Tagged {
			tagged = append(tagged, Ref{object.Slots[0], uint32(first.Sequence)})
		}

		return nil
	}, func(fault ledger.Fault) {
		faulty = append(faulty, fault.Slots...)
	})
	if err != nil {
		return nil, nil, err
	}

	table.byKey.Build(func(yield func(uint32) bool) {
		for ref := range table.objects(table.slots.End()) {
			if !yield(ref.Slot) {
				return
			}
		}
	}, int(table.slots.Used()))

	return tagged, faulty, nil
}

func reportDamage(logger *slog.Logger, image *ledger.Image, freed int) {
	switch {
	case image.Journal.Lost:
		logger.Error("both copies of the slot journal are damaged; the book starts empty, so that no purge is undone")
	case image.BansLost:
		logger.Error("both copies of the ban journal are damaged; the objects that the bans may have covered are dropped", "slots", freed)
	case freed > 0:
		logger.Warn("dropped damaged slots; check the drive, and check the rest of the cache with mse fsck", "slots", freed)
	}
}
