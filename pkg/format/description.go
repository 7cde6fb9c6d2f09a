package format

import (
	"encoding/binary"
	"iter"
	"math"
)

// Description is everything that is known about an object except its headers and its body. It
// is stored twice: in the object's head record, and in its slots in the book.
//
// The numbers come first, as LEB128 varints in the order of the fields. Each
// text follows as a varint length and its bytes. A parent's [Slicing] comes last.
//
// The second number is a set of flags: 1 for Unsummed, 2 for a parent and 4 for a slice.
type Description struct {
	Status   uint16
	Unsummed bool  // the body was written without checksums
	IsSlice  bool  // the body is one slice of a parent's body
	Size     int64 // of the body; 0 for a parent

	// PageSize is 0 if the body is inline in the head record. Otherwise the body is cut into
	// pages, whose checksums are seeded with BodySequence. A revalidation gives the object a
	// new sequence but keeps BodySequence, so that the new head record can reuse the pages.
	PageSize     int64
	BodySequence uint64

	// In milliseconds. Stored and Expires are Unix times; Grace and Keep are durations.
	Stored  int64
	Expires int64
	Grace   int64
	Keep    int64

	Key      []byte
	Label    []byte // the URL, if the key is not the URL
	Vary     []byte
	Variant  []byte
	Category []byte
	Tags     Tags

	Slicing Slicing // zero unless the object is a parent
}

const (
	// MaxPageSize bounds the unit in which a large body is verified.
	MaxPageSize = 64 << 10

	// MaxMilliseconds bounds each time and duration: 136 years.
	MaxMilliseconds = math.MaxUint32 * 1000

	maxBodySize = 1 << 56

	unsummedFlag = 1 << 0
	parentFlag   = 1 << 1
	sliceFlag    = 1 << 2
)

// Append encodes the description.
func (d *Description) Append(into []byte) []byte {
	flags := flag(d.Unsummed, unsummedFlag) | flag(d.IsParent(), parentFlag) | flag(d.IsSlice, sliceFlag)

	for _, number := range [...]int64{
		int64(d.Status), int64(flags), d.Size, d.PageSize, int64(d.BodySequence),
		d.Stored, d.Expires, d.Grace, d.Keep,
	} {
		into = binary.AppendUvarint(into, uint64(number))
	}

	for _, text := range [...][]byte{d.Key, d.Label, d.Vary, d.Variant, d.Category, d.Tags} {
		into = appendText(into, text)
	}

	if d.IsParent() {
		into = d.Slicing.append(into)
	}

	return into
}

// Decode reads a description. Its texts point into data.
func (d *Description) Decode(data []byte) error {
	from := cursor{rest: data}

	d.Status = uint16(from.number(math.MaxUint16))
	flags := from.number(unsummedFlag | sliceFlag) // the limit also refuses a parent that is a slice
	d.Unsummed, d.IsSlice = flags&unsummedFlag != 0, flags&sliceFlag != 0
	d.Size = int64(from.number(maxBodySize))
	d.PageSize = int64(from.number(MaxPageSize))
	d.BodySequence = from.number(MaxSequence)
	d.Stored = int64(from.number(MaxMilliseconds))
	d.Expires = int64(from.number(MaxMilliseconds))
	d.Grace = int64(from.number(MaxMilliseconds))
	d.Keep = int64(from.number(MaxMilliseconds))

	d.Key = from.text()
	d.Label = from.text()
	d.Vary = from.text()
	d.Variant = from.text()
	d.Category = from.text()
	d.Tags = from.text()

	if d.Slicing = (Slicing{}); flags&parentFlag != 0 {
		d.Slicing.decode(&from)
	}

	if from.failed || len(from.rest) > 0 || d.IsParent() && d.Size != 0 || d.IsSlice && len(d.Key) != SliceKeySize {
		return ErrMalformed
	}

	return nil
}

// URL returns Label, or Key if there is no label.
func (d *Description) URL() []byte {
	if len(d.Label) > 0 {
		return d.Label
	}

	return d.Key
}

// SoftPurge ends the object's freshness at the given time, unless it ended sooner.
func (d *Description) SoftPurge(at Seconds) {
	d.Expires = min(d.Expires, int64(at)*1000)
}

// End returns the Unix millisecond at which freshness, grace and keep have all run out. A
// slice has no lifetime of its own, so it ends at the latest time that there is.
func (d *Description) End() int64 {
	if d.IsSlice {
		return MaxMilliseconds
	}

	return d.Expires + d.Grace + d.Keep
}

// Deadline returns End, rounded up to a second.
func (d *Description) Deadline() Seconds {
	return Seconds(min((d.End()+999)/1000, math.MaxUint32))
}

// Tags is a list of texts, each a varint length and its bytes.
type Tags []byte

// Append adds a tag.
func (t Tags) Append(tag string) Tags {
	return appendText(t, tag)
}

// All yields the tags. A malformed list ends early.
func (t Tags) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		from := cursor{rest: t}
		for len(from.rest) > 0 {
			tag := from.text()
			if from.failed || !yield(tag) {
				return
			}
		}
	}
}

// Strings returns copies of the tags.
func (t Tags) Strings() []string {
	tags := []string{}
	for tag := range t.All() {
		tags = append(tags, string(tag))
	}

	return tags
}
