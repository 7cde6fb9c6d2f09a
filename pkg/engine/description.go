package engine

import (
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/format"
)

const (
	// MaxHeadSize bounds an object's head record: everything except its body.
	MaxHeadSize = 128 << 10

	// MaxVariants, which is 32, bounds the objects with one key, in memory and in each book.
	MaxVariants = book.MaxVariants
)

// Description is everything about an object except its body.
type Description struct {
	Key string // what Lookup and Purge find it by

	// Label is what tools and bans know the object by, if that is not its key.
	Label string

	// Vary names the parts of a request that select among the objects with this key. Variant
	// is what a [Varier] returned for the request that this object answered.
	Vary    string
	Variant string

	Tags     []string // what PurgeTags finds it by
	Status   int      // from 0 to 65535, for tools and bans
	Meta     []byte   // opaque to the engine
	Lifetime Lifetime

	// Slicing, unless it is zero, makes the object a parent, whose body is stored as slices. Create
	// a parent with size 0. Refresh and CommitAs ignore this field, and keep the object's slicing.
	Slicing Slicing
}

// Lifetime says how long an object is of use: until it expires, then for its grace,
// and then for its keep. The times are kept to the millisecond.
type Lifetime struct {
	Stored  time.Time
	Expires time.Time
	Grace   time.Duration
	Keep    time.Duration
}

// Deadline returns when the engine drops the object. Until then Lookup returns it,
// fresh or not.
func (l Lifetime) Deadline() time.Time {
	return l.Expires.Add(l.Grace).Add(l.Keep)
}

// Varier is a request, as far as variants are concerned.
type Varier interface {
	// AppendVariant appends the request's values for a Vary specification. It is called within
	// Lookup, and must keep neither slice.
	AppendVariant(into, vary []byte) []byte
}

// head copies the description into a head record, the form in which it is stored.
func (d *Description) head(category string) (format.Head, error) {
	milliseconds := func(value int64) int64 { return clamp(value, 0, format.MaxMilliseconds) }

	// One allocation holds all the texts.
	length := len(d.Key) + len(d.Label) + len(d.Vary) + len(d.Variant) + len(category) + len(d.Meta)
	texts := make([]byte, 0, length)

	text := func(value string) []byte {
		texts = append(texts, value...)

		return texts[len(texts)-len(value) : len(texts) : len(texts)]
	}

	head := format.Head{Description: format.Description{
		Status:   uint16(d.Status),
		Stored:   milliseconds(d.Lifetime.Stored.UnixMilli()),
		Expires:  milliseconds(d.Lifetime.Expires.UnixMilli()),
		Grace:    milliseconds(d.Lifetime.Grace.Milliseconds()),
		Keep:     milliseconds(d.Lifetime.Keep.Milliseconds()),
		Key:      text(d.Key),
		Label:    text(d.Label),
		Vary:     text(d.Vary),
		Category: text(category),
	}}

	if d.Vary != "" {
		head.Description.Variant = text(d.Variant)
	}

	head.Meta = append(texts, d.Meta...)[len(texts):]

	for _, tag := range d.Tags {
		head.Description.Tags = head.Description.Tags.Append(tag)
	}

	if length+len(head.Description.Tags) > MaxHeadSize {
		return head, ErrTooLarge
	}

	return head, nil
}

// adoptBody copies into a description the fields that describe another object's body.
func adoptBody(to, from *format.Description) {
	to.Size, to.PageSize, to.BodySequence, to.Unsummed, to.Slicing = from.Size, from.PageSize, from.BodySequence, from.Unsummed, from.Slicing
}

// lifeOf returns how long an object is kept from the time when it was stored.
func lifeOf(description *format.Description) time.Duration {
	return time.Duration(description.End()-description.Stored) * time.Millisecond
}

// descriptionLength bounds the encoded length from above.
func descriptionLength(d *format.Description) int {
	const numbersAndLengths, slicing = 80, 34

	length := numbersAndLengths
	if d.IsParent() {
		length += slicing
	}

	return length + len(d.Key) + len(d.Label) + len(d.Vary) + len(d.Variant) + len(d.Category) + len(d.Tags)
}
