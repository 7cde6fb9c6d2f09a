package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"mse/pkg/engine"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/format"
)

const pagesPerRead = 16

// Object is a live object.
type Object struct {
	URL      string    `json:"url"`
	Key      string    `json:"key,omitempty"` // where it is not the URL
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
	Tier     int       `json:"tier"`
	Extents  []Extent  `json:"extents"` // the head, and then the chunks

	book   *openBook
	stored *ledger.Object
}

// Extent is a run of bytes in a store.
type Extent struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// Objects calls visit with each object that a start would serve. Its memory does not
// follow their number. It returns how many it skipped because they are damaged.
func (i Inspector) Objects(ctx context.Context, visit func(*Object) error) (damaged int, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		slots, banned, now := book.SlotReader(), i.banTest(book), time.Now().UnixMilli()

		return book.Scan(func(stored *ledger.Object) error {
			if !book.selected(stored.First.Extent.Store) {
				return nil
			}

			description, _, err := slots.Read(stored.Slots[0], stored.First.Sequence)
			if errors.Is(err, ledger.ErrBadSlot) {
				damaged++

				return nil
			}

			if stored.First.SoftPurged {
				description.SoftPurge(stored.First.Deadline)
			}

			if err = errors.Join(err, ctx.Err()); err != nil || description.End() <= now || banned(stored, &description) {
				return err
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

// banTest tests an object against its book's bans. As for the sweep, one that cannot
// be tested is covered.
func (i Inspector) banTest(book *openBook) func(*ledger.Object, *format.Description) bool {
	var tests []func(*ledger.Object, engine.Subject) bool

	for _, ban := range book.Bans {
		if i.CompileBan == nil {
			break
		}

		test, bad := i.CompileBan(ban.Expression)

		tests = append(tests, func(stored *ledger.Object, subject engine.Subject) bool {
			if stored.First.Sequence >= ban.Sequence {
				return false
			}

			if bad == nil && test.NeedsMeta {
				head, err := book.readHead(stored)
				if subject.Meta = head.Meta; err != nil {
					return true
				}
			}

			return bad != nil || test.Match(subject)
		})
	}

	return func(stored *ledger.Object, description *format.Description) bool {
		subject := engine.Subject{Label: description.URL(), Status: int(description.Status)}

		return slices.ContainsFunc(tests, func(covers func(*ledger.Object, engine.Subject) bool) bool { return covers(stored, subject) })
	}
}

func (b *openBook) readHead(stored *ledger.Object) (head format.Head, err error) {
	data, err := b.read(stored.First.Extent)
	if err == nil {
		err = head.Decode(data, b.Super.UID)
	}

	if err == nil && (head.Sequence != stored.First.Sequence || !head.Description.Fits(stored.Chunks)) {
		err = format.ErrChecksum
	}

	if err == nil {
		err = head.VerifyBody(b.Super.UID)
	}

	return head, err
}

// WriteBody verifies the whole body and then writes it. It may be called only while
// the object is being visited.
func (o *Object) WriteBody(to io.Writer) error {
	head, err := o.book.readHead(o.stored)
	if err == nil {
		err = o.copyPages(io.Discard, &head.Description)
	}

	if err != nil {
		return fmt.Errorf("%s: %w", o.URL, err)
	}

	if _, err := to.Write(head.Body); err != nil {
		return err
	}

	return o.copyPages(to, &head.Description)
}

func (o *Object) copyPages(to io.Writer, body *format.Description) error {
	for number, span := range body.Spans(o.stored.Chunks, pagesPerRead) {
		data, err := o.book.read(span)

		for ; err == nil && len(data) > 0; number++ {
			var page []byte
			if page, data, err = body.CutPage(o.book.Super.UID, number, data, true); err == nil {
				_, err = to.Write(page)
			}
		}

		if err != nil {
			return err
		}
	}

	return nil
}
