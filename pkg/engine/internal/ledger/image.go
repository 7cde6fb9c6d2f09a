// Package ledger reads and writes a book's device.
//
// An [Image] is the book as a start would find it: the tables with the journal
// laid over them. Recovery and every tool read through it, and it never writes. A
// [Writer] commits changes and folds them into the tables.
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
	Reader      *salvage.Reader // of Device; it knows the unreadable places met so far
	Super       format.Superblock
	SuperCopies [format.Copies]error
	Journal     Journal

	Bans         []format.Ban // those of the slot journal included
	BadBanCopies []int64      // offsets in the book

	// BansLost says that neither copy of the ban journal could be read. Scan then
	// gives up every object that is older than the newest of those bans.
	BansLost bool

	overlay *overlay
}

func newReader(device aio.Device) *salvage.Reader {
	return salvage.NewReader(device, format.SuperblockOffsets)
}

// Read reads all of a book but its tables. An unreadable sector counts as damage to
// the records in it, here and in every later read through the image.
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

// Empty makes the image that of a book without objects. A Writer that begins
// from it makes that durable.
func (i *Image) Empty() {
	i.Super.HighWater = 0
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

// Sequence returns a number at least that of every object and ban.
func (i *Image) Sequence() uint64 {
	return max(i.Super.Sequence, i.Journal.sequence)
}

// End returns a slot number above all that are in use.
func (i *Image) End() uint32 {
	return i.overlay.highWater(i.Super.HighWater)
}

// Quickslots calls visit with each quickslot below End, in order, or with what is
// wrong with it. The quickslot is valid during the call.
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

	// The zeros that stand for an unreadable quickslot fail its checksum.
	_, err := i.Reader.Read(requests...)

	return err
}
