// Package ledger reads and writes a book's device: its superblock, journals and tables. It
// owns the order of the writes and syncs that make a book survive a crash. It keeps no index
// of objects (package book does), and never touches a store.
//
// An [Image] is the book as a start would find it: the tables, with the journal's changes
// applied in memory. Recovery and every tool read through an image, which never writes. A
// [Writer] commits changes to the journal. At a checkpoint it folds them, which means that it
// writes them into the tables, so that their space in the journal can be reused.
package ledger

import (
	"iter"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// Image is a book at one moment.
type Image struct {
	Device      aio.Device
	Reader      *salvage.Reader // reads Device, and remembers the bad ranges found so far
	Super       format.Superblock
	SuperCopies [format.Copies]error // what is wrong with each copy of the superblock
	Journal     Journal

	Bans         []format.Ban // from the ban journal and the slot journal
	BadBanCopies []int64      // offsets in the book

	// BansLost means that neither copy of the ban journal could be read. Scan then reports
	// every object older than the newest lost ban as a fault, since it may be banned.
	BansLost bool

	overlay *overlay
}

func newReader(device aio.Device) *salvage.Reader {
	return salvage.NewReader(device, format.SuperblockOffsets)
}

// Read reads a book's superblock and journals. The tables are read later, on demand. Here and
// in every later read through the image, an unreadable sector counts as damage to the records
// in it, and not as an error.
func Read(device aio.Device) (*Image, error) {
	image := &Image{Device: device, Reader: newReader(device)}

	var err error
	if image.Super, image.SuperCopies, err = readSuperblock(device, image.Reader); err != nil {
		return nil, err
	}

	if image.Journal, err = readJournal(image.Reader, &image.Super); err != nil {
		return nil, err
	}

	if err := image.readBans(); err != nil {
		return nil, err
	}

	if image.overlay, err = newOverlay(image.Journal.Changes, image.Super.Slots); err != nil {
		image.Journal.Lost = true
	}

	if image.Journal.Lost {
		image.Empty()
	}

	image.Bans = image.overlay.applyBans(image.Bans)

	return image, nil
}

// Empty drops all objects and bans from the image. The device changes only when [Begin] is
// called with the image.
func (i *Image) Empty() {
	i.Super.HighWater, i.Super.Features = 0, 0 // an empty book needs no feature
	i.Journal.Changes, i.Journal.Applied = nil, 0
	i.Bans, i.BansLost = nil, false
	i.overlay = &overlay{}
}

// Unapplied returns the journal's changes that no checkpoint has covered.
func (i *Image) Unapplied() iter.Seq[format.Change] {
	return func(yield func(format.Change) bool) {
		var change format.Change

		for rest := i.Journal.Changes[i.Journal.Applied:]; len(rest) > 0; {
			rest, _ = change.Decode(rest) // the overlay has decoded them all
			if !yield(change) {
				return
			}
		}
	}
}

// Sequence returns an upper bound on the sequences of all objects and bans.
func (i *Image) Sequence() uint64 {
	return max(i.Super.Sequence, i.Journal.sequence)
}

// End returns a slot number above all that are in use.
func (i *Image) End() uint32 {
	return i.overlay.highWater(i.Super.HighWater)
}

// Quickslots calls visit with each quickslot below End, in order. For a quickslot that does
// not decode, damage is the error. The quickslot is valid only during the call.
func (i *Image) Quickslots(visit func(slot uint32, quickslot *format.Quickslot, damage error) error) error {
	const slotsPerRead = 32 * format.SlotsPerGroup

	var quickslot format.Quickslot

	written, end := int64(i.Super.HighWater), int64(i.End())
	table := aio.Buffer(int(min(written, slotsPerRead)) * format.QuickslotSize)
	entries := i.overlay.entries

	for first := int64(0); first < end; first += slotsPerRead {
		if err := i.readQuickslots(table, first, min(first+slotsPerRead, written)); err != nil {
			return err
		}

		for slot := first; slot < min(first+slotsPerRead, end); slot++ {
			var damage error
			if slot < written {
				damage = quickslot.Decode(table[(slot-first)*format.QuickslotSize:], i.Super.UID, uint32(slot))
			} else {
				quickslot = format.Quickslot{}
			}

			entries, damage = i.overlay.apply(entries, uint32(slot), &quickslot, damage)

			if err := visit(uint32(slot), &quickslot, damage); err != nil {
				return err
			}
		}
	}

	return nil
}

func (i *Image) readQuickslots(table []byte, first, end int64) error {
	var requests []aio.Request

	for slot := first; slot < end; slot += format.SlotsPerGroup {
		requests = append(requests, aio.Request{
			Buffer: table[(slot-first)*format.QuickslotSize:][:min(end-slot, format.SlotsPerGroup)*format.QuickslotSize],
			Offset: format.QuickslotOffset(uint32(slot)),
		})
	}

	// The bad ranges can be ignored: an unreadable quickslot reads as zeros, which fail its
	// checksum.
	_, err := i.Reader.Read(requests...)

	return err
}
