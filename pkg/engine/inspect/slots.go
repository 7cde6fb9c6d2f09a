package inspect

import (
	"context"

	"mse/pkg/format"
)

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
			case ctx.Err() != nil:
				return ctx.Err()
			case damage != nil:
				return visit(Slot{Book: book.Super.ID, Slot: number, Kind: "damaged", First: number})
			case quickslot.Kind == format.Free || !book.selected(quickslot.Extent.Store):
				return nil
			}

			return visit(book.slot(number, quickslot))
		})
	})
}
