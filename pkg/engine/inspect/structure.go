package inspect

import (
	"context"
	"fmt"

	"mse/pkg/format"
)

// Superblock is a book's identity and layout.
type Superblock struct {
	ID         string  `json:"id"`
	UID        string  `json:"uid"`
	Path       string  `json:"path"`
	Version    int     `json:"version"`
	Size       int64   `json:"size"`
	Clean      bool    `json:"clean"`
	Epoch      uint64  `json:"epoch"`
	Generation uint64  `json:"generation"`
	Sequence   uint64  `json:"sequence"`
	Slots      uint32  `json:"slots"`
	HighWater  uint32  `json:"high_water"`
	Parts      []Part  `json:"parts"`
	Stores     []Store `json:"stores"`

	uid format.UID
}

// Part is one region of a book.
type Part struct {
	Name string `json:"name"`
	Extent
}

// Store is a book's record of a store.
type Store struct {
	ID         string `json:"id"`
	UID        string `json:"uid"`
	Size       int64  `json:"size"`
	Generation uint64 `json:"generation"`
}

// Superblocks returns those of the selected books.
func (i Inspector) Superblocks(ctx context.Context) (superblocks []Superblock, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		super := &book.Super
		described := Superblock{
			ID: super.ID, UID: super.UID.String(), Path: book.Book.Filename, Version: format.Version, Size: super.Size,
			Clean: super.Clean, Epoch: super.Epoch, Generation: super.Generation, Sequence: book.Sequence(),
			Slots: super.Slots, HighWater: book.End(), Parts: partsOf(super.Geometry), Stores: []Store{}, uid: super.UID,
		}

		for _, store := range super.Stores {
			if store.UID != 0 {
				described.Stores = append(described.Stores, Store{store.ID, store.UID.String(), store.Size, store.Generation})
			}
		}

		superblocks = append(superblocks, described)

		return nil
	})

	return superblocks, err
}

func partsOf(geometry format.Geometry) []Part {
	var parts []Part

	for index, offset := range format.SuperblockOffsets {
		parts = append(parts, Part{fmt.Sprint("superblock ", index+1), Extent{offset, format.BlockSize}})
	}

	start := format.QuickslotOffset(0)
	parts = append(parts, Part{"tables", Extent{start, format.SlotOffset(geometry.Slots-1) + format.SlotSize - start}})

	for index := range format.Copies {
		parts = append(parts,
			Part{fmt.Sprint("slot journal ", index+1), Extent{geometry.RingOffset(index), geometry.RingSize}},
			Part{fmt.Sprint("ban journal ", index+1), Extent{geometry.BanListOffset(index, 0), 2 * geometry.BanListSize}})
	}

	return parts
}

// Fingerprint returns the XOR of the books' UIDs, as a running server does.
func Fingerprint(books []Superblock) (fingerprint uint64) {
	for _, book := range books {
		fingerprint ^= uint64(book.uid)
	}

	return fingerprint
}

// Slot is a quickslot that is not free.
type Slot struct {
	Book     string `json:"book"`
	Slot     uint32 `json:"slot"`
	Kind     string `json:"kind"`  // "first", "link" or "damaged"
	First    uint32 `json:"first"` // of its chain
	Sequence uint64 `json:"sequence"`
	Store    string `json:"store"`
	Extent
}

func (b *openBook) slot(number uint32, quickslot *format.Quickslot) Slot {
	slot := Slot{
		Book: b.Super.ID, Slot: number, Kind: "first", First: number, Sequence: quickslot.Sequence,
		Store: b.Super.Stores[quickslot.Extent.Store].ID, Extent: Extent{quickslot.Extent.Offset, quickslot.Extent.Length},
	}

	if quickslot.Kind == format.Link {
		slot.Kind, slot.First = "link", quickslot.Owner
	}

	return slot
}

// Slots calls visit with each slot that is not free.
func (i Inspector) Slots(ctx context.Context, visit func(Slot) error) error {
	return i.eachBook(ctx, func(book *openBook) error {
		return book.Quickslots(func(number uint32, quickslot *format.Quickslot, damage error) error {
			switch {
			case damage != nil:
				return visit(Slot{Book: book.Super.ID, Slot: number, Kind: "damaged", First: number})
			case quickslot.Kind == format.Free || !book.selected(quickslot.Extent.Store) || ctx.Err() != nil:
				return ctx.Err()
			}

			return visit(book.slot(number, quickslot))
		})
	})
}

// Ban is one that some object of a book has yet to be tested against.
type Ban struct {
	Book       string `json:"book"`
	Sequence   uint64 `json:"sequence"`
	Expression string `json:"expression"`
}

// Bans returns those of the selected books.
func (i Inspector) Bans(ctx context.Context) (bans []Ban, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		for _, ban := range book.Bans {
			bans = append(bans, Ban{book.Super.ID, ban.Sequence, ban.Expression})
		}

		return nil
	})

	return bans, err
}

// Record is one change in a slot journal.
type Record struct {
	Book      string  `json:"book"`
	Operation string  `json:"operation"`
	Slot      *uint32 `json:"slot,omitempty"`
	Detail    string  `json:"detail,omitempty"`
}

// Journal calls visit with each record that awaits a checkpoint. It returns the IDs
// of the books whose last commit was cut short.
func (i Inspector) Journal(ctx context.Context, visit func(Record) error) (torn []string, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		if book.Journal.Torn {
			torn = append(torn, book.Super.ID)
		}

		for change := range book.Unapplied() {
			record := Record{Book: book.Super.ID, Operation: change.Operation.String(), Detail: book.detail(&change)}
			if change.Operation.OnSlot() {
				record.Slot = &change.Slot
			}

			if err := visit(record); err != nil {
				return err
			}
		}

		return nil
	})

	return torn, err
}

func (b *openBook) detail(change *format.Change) string {
	switch change.Operation {
	case format.OpFree:
		return ""
	case format.OpPut:
		slot := b.slot(change.Slot, &change.Quickslot)
		detail := fmt.Sprintf("%d bytes at %d in %s", slot.Length, slot.Offset, slot.Store)

		var description format.Description
		if change.Quickslot.Kind == format.First && description.Decode(change.Text) == nil {
			return string(description.URL()) + ": " + detail
		}

		return fmt.Sprintf("part of the object in slot %d: %s", slot.First, detail)
	case format.OpMove:
		return fmt.Sprint("to ", format.ExtentAt(change.Value, 0).Offset)
	case format.OpBan:
		return string(change.Text)
	}

	return fmt.Sprint(change.Value)
}
