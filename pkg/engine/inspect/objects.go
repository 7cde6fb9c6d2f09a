package inspect

import (
	"context"
	"errors"
	"time"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

// Object is a live object. For an object that is stored in slices, Size is the length of the
// whole body, and Book, Store, Tier and Extents describe only its head record.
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

	// Present is how many bytes of the body the books have. It is less than Size only if slices are missing.
	Present int64 `json:"present"`

	// These are 0 unless the body is stored in slices.
	SliceSize     int64 `json:"slice_size,omitempty"`
	SlicesPresent int64 `json:"slices_present,omitempty"`

	body    storedBody
	slicing format.Slicing
	finder  *sliceFinder
}

// Extent is a run of bytes in a store.
type Extent struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// Objects calls visit with each object that a server would serve after a start. Slices count
// as part of their object. It needs about 100 bytes of memory for each object that has slices,
// and none for other objects. It returns how many damaged objects it skipped.
func (i Inspector) Objects(ctx context.Context, visit func(*Object) error) (damaged int, err error) {
	finder := &sliceFinder{ctx: ctx, inspector: i}

	err = i.eachBook(ctx, func(book *openBook) error {
		slots := book.SlotReader()
		bans := i.compileBans(book)
		now := time.Now().UnixMilli()

		return book.Scan(func(stored *ledger.Object) error {
			if !book.selected(stored.First.Extent.Store) || stored.First.SliceOf != 0 {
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

			return visit(book.describe(stored, &description, finder))
		}, func(ledger.Fault) { damaged++ })
	})

	return damaged, err
}

func (b *openBook) describe(stored *ledger.Object, description *format.Description, finder *sliceFinder) *Object {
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
		Present:  description.Size,
		body:     storedBody{b, stored},
	}

	if description.IsParent() {
		present := finder.presenceOf(description.Slicing.Generation)

		object.slicing, object.finder = description.Slicing, finder
		object.Size, object.SliceSize = description.Slicing.Size, description.Slicing.SliceSize
		object.Present, object.SlicesPresent = present.bytes, present.slices
	}

	if len(description.Label) > 0 {
		object.Key = string(description.Key)
	}

	for _, chunk := range stored.Chunks {
		object.Extents = append(object.Extents, Extent{chunk.Offset, chunk.Length})
	}

	return object
}
