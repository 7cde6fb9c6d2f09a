package engine

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/format"
)

// Peeked is a copy of all that is known of a stored object but its body.
type Peeked struct {
	Description
	Size     int64
	Category string

	Book, Store string // empty for an object that is in memory only

	// InMemory says that the memory cache has the head record. Uses is then what NoteUse has counted.
	InMemory bool
	Uses     int64

	sequence uint64
}

// Peek describes every variant of a key that Lookup could open, the newest first. Unlike Lookup it
// leaves the cache as it is: it heats nothing, counts no hit, copies nothing into memory, and removes
// no object that it finds expired, banned or damaged. It reads the head records that memory lacks.
// An error tells of the records that could not be read, and comes with the other objects.
func (e *Engine) Peek(key []byte) ([]Peeked, error) {
	p := peek{loader: e.loader, key: key, bans: e.loader.invalidator.bans.current()}

	p.searchMemory()
	err := p.searchBooks()

	slices.SortFunc(p.found, func(a, b Peeked) int { return cmp.Compare(b.sequence, a.sequence) })

	return p.found, err
}

// peek is one call of Peek.
type peek struct {
	*loader
	key  []byte
	bans []activeBan

	found  []Peeked
	copies []location // the persisted objects whose head record is in memory, where it may be newer
}

func (p *peek) searchMemory() {
	var head format.Head

	for _, id := range p.memory.Find(nil, p.memory.hash(p.key)) {
		entry := p.memory.Entry(id)

		if at, live := p.books.locate(p.memory, id); live && entry.Head {
			p.memory.viewHead(id, &head)
			p.copies = append(p.copies, at)

			if object := p.add(&head, at); object != nil {
				object.InMemory, object.Uses = true, int64(entry.Number.Load())
			}
		}

		p.memory.Unpin(id)
	}
}

func (p *peek) searchBooks() (failures error) {
	for _, device := range p.books.all() {
		current := device.current.Load()
		if current == nil {
			continue
		}

		for _, found := range current.Find(nil, p.key) {
			failures = errors.Join(failures, p.read(device, found.Ref))
		}
	}

	return failures
}

func (p *peek) read(device *bookDevice, ref book.Ref) error {
	at, live := device.locate(ref)
	if !live || slices.ContainsFunc(p.copies, func(known location) bool { return known.book == at.book && known.ref == ref }) {
		return nil
	}

	var head format.Head

	reading, err := at.book.ReadHead(ref, &head)

	switch {
	case err == nil:
		p.add(&head, at)
		reading.Release()
	case at.book.Live(ref):
		return fmt.Errorf("cannot read an object in store %s.%s: %w", device.config.ID, at.Store.ID, err)
	}

	return nil
}

// add copies a head record into the result. It returns nil if the record has another key, or is expired or banned.
func (p *peek) add(head *format.Head, at location) *Peeked {
	description := &head.Description
	later := slices.DeleteFunc(slices.Clone(p.bans), func(ban activeBan) bool { return ban.Sequence <= head.Sequence })

	if !bytes.Equal(description.Key, p.key) || description.IsSlice ||
		!settleLifetime(description, at.SoftPurged, p.clock.Now()) || anyCovers(later, head) {
		return nil
	}

	view := Object{loader: p.loader, view: view{head: *head, location: at}}

	object := Peeked{Size: description.Size, Category: view.Category(), sequence: head.Sequence, Description: Description{
		Key:      string(description.Key),
		Label:    string(description.Label),
		Vary:     string(description.Vary),
		Variant:  string(description.Variant),
		Tags:     view.Tags(),
		Status:   view.Status(),
		Meta:     bytes.Clone(head.Meta),
		Lifetime: view.Lifetime(),
		Slicing:  description.Slicing,
	}}
	object.Book, object.Store = view.Location()

	p.found = append(p.found, object)

	return &p.found[len(p.found)-1]
}
