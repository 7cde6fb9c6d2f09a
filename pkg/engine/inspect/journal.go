package inspect

import (
	"context"
	"fmt"

	"mse/pkg/format"
)

// Record is one change in a slot journal.
type Record struct {
	Book      string  `json:"book"`
	Operation string  `json:"operation"`
	Slot      *uint32 `json:"slot,omitempty"`
	Detail    string  `json:"detail,omitempty"`
}

// Journal calls visit with each record that no checkpoint has covered yet. It returns the IDs
// of the books whose last commit was only partly written.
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
