package inspect

import (
	"context"
	"errors"
	"time"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

// Object is a live object.
type Object struct {
	URL      string    `json:"url"`
	Key      string    `json:"key,omitempty"` // only if it differs from the URL
	Vary     string    `json:"vary,omitempty"`
	Variant  string    `json:"variant,omitempty"`
	Book     string    `json:"book"`
	Store    string    `json:"store"`
	Category string    `json:"category"`
	Status   int       `json:"status"`
	Size     int64     `json:"size"`
	Tags     []string  `json:"tags"`
	Stored   time.Time `json:"stored"`
	Expires  time.Time `json:"expires"`
	Tier     int       `json:"tier"`    // from 0, the coldest
	Extents  []Extent  `json:"extents"` // the head record, and then the chunks

	book   *openBook
	stored *ledger.Object
}

// Extent is a run of bytes in a store.
type Extent struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// Objects calls visit with each object that a server would serve after a start. Its memory use
// does not grow with the number of objects. It returns how many damaged objects it skipped.
func (i Inspector) Objects(ctx context.Context, visit func(*Object) error) (damaged int, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		slots := book.SlotReader()
		bans := i.compileBans(book)
		now := time.Now().UnixMilli()

		return book.Scan(func(stored *ledger.Object) error {
			if !book.selected(stored.First.Extent.Store) {
				return nil
			}

			description, _, err := slots.Read(stored.Slots[0], stored.First.Sequence)
			if errors.Is(err, ledger.ErrBadSlot) {
				damaged++

				return nil
			}

			if err := errors.Join(err, ctx.Err()); err != nil {
				return err
			}

			if stored.First.SoftPurged {
				description.SoftPurge(stored.First.Deadline)
			}

			if description.End() <= now || book.isBanned(bans, stored, &description) {
				return nil
			}

			return visit(book.describe(stored, &description))
		}, func(ledger.Fault) { damaged++ })
	})

	return damaged, err
}

func (b *openBook) describe(stored *ledger.Object, description *format.Description) *Object {
	head := stored.First.Extent

	object := &Object{
		URL:      string(description.URL()),
		Vary:     string(description.Vary),
		Variant:  string(description.Variant),
		Book:     b.Super.ID,
		Store:    b.Super.Stores[head.Store].ID,
		Category: string(description.Category),
		Status:   int(description.Status),
		Size:     description.Size,
		Tags:     description.Tags.Strings(),
		Stored:   time.UnixMilli(description.Stored).UTC(),
		Expires:  time.UnixMilli(description.Expires).UTC(),
		Tier:     int(stored.First.Tier),
		Extents:  []Extent{{head.Offset, head.Length}},
		book:     b,
		stored:   stored,
	}

	if len(description.Label) > 0 {
		object.Key = string(description.Key)
	}

	for _, chunk := range stored.Chunks {
		object.Extents = append(object.Extents, Extent{chunk.Offset, chunk.Length})
	}

	return object
}
