package engine

import (
	"errors"
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// findOnDisk opens the newest object in the books that answers the query.
func (o *Object) findOnDisk(q *query) bool {
	type candidate struct {
		device *bookDevice
		book   *book.Book
		book.Found
	}

	var scratch [4]candidate

	candidates := scratch[:0]
	o.loader.books.prefetch(q.key)

	for _, device := range o.loader.books.all() {
		if current := device.current.Load(); current != nil {
			o.found = current.Find(o.found[:0], q.key)
			for _, found := range o.found {
				candidates = append(candidates, candidate{device, current, found})
			}
		}
	}

	slices.SortFunc(candidates, func(a, b candidate) int { return book.CompareAge(b.Found, a.Found) })

	for _, candidate := range candidates {
		// One variant tells what the others must be, which saves reading them all.
		if candidate.Variant != 0 && q.varyLength > 0 &&
			candidate.Variant != candidate.book.VariantHash(o.variant[:q.varyLength], o.variant[q.varyLength:]) {
			continue
		}

		if o.load(candidate.device, candidate.Ref, q) {
			return true
		}
	}

	return false
}

// load opens a persisted object. If another lookup is already reading it, load waits for that
// read.
func (o *Object) load(device *bookDevice, ref book.Ref, q *query) bool {
	l := o.loader
	key := loadKey{book: device.number, object: ref.Pack(), page: headPage}

	for !l.loads.begin(key) {
		if o.findInMemory(q) {
			return true
		}
	}

	id := o.readHead(device, ref)
	if id != memory.None && l.copies.admits(l.memory, id) {
		l.memory.Publish(id, q.hash, int64(l.memory.Len(id)), nil)
	}

	l.loads.end(key)

	if id == memory.None || !o.open(id, q) {
		return false
	}

	o.fromDisk = true

	return true
}

// readHead reads a head record into a new pinned node, or returns memory.None.
func (o *Object) readHead(device *bookDevice, ref book.Ref) memory.ID {
	// o.head serves as scratch space. It must not point into the read buffer once that is
	// released.
	l, head := o.loader, &o.head
	defer func() { *head = format.Head{} }()

	at, live := device.locate(ref)
	if !live {
		return memory.None
	}

	reading, err := at.book.ReadHead(ref, head)
	if err != nil {
		if errors.Is(err, format.ErrChecksum) && at.book.Remove(ref) {
			l.logger.Warn("dropped an object that failed its checksum", "book", device.config.ID, "store", at.Store.ID, "slot", ref.Slot)
		}

		if errors.Is(err, salvage.ErrUnreadable) && at.book.Remove(ref) {
			l.logger.Warn("dropped an object that could not be read", "book", device.config.ID, "store", at.Store.ID, "slot", ref.Slot, "error", err)
		}

		return memory.None
	}
	defer reading.Release()

	id := l.memory.allocateHead(head, l.categories.of(&head.Description), true)
	if id != memory.None {
		l.memory.markAsCopy(id, at)
	}

	return id
}
