package book

// Discard gives back the memory of a closed book's index at once, although open objects still
// refer to the book. No object is live afterwards, and none is found.
func (x *Index) Discard() {
	x.mu.Lock()
	defer x.mu.Unlock()

	x.version.Add(1)
	defer x.version.Add(1)

	t := &x.table

	// A released page may keep its content, so clear the sequences first. That makes every object
	// dead, and readers ignore the other fields of a dead object.
	for slot := range t.slots.End() {
		t.at(slot).sequence.Store(0)
	}

	t.byKey.Discard()
	t.entries.Release(0, len(t.entries.Items))
	t.wraps.Release(0, len(t.wraps.Items))
	t.marks.marks.Release(0, len(t.marks.marks.Items))
	clear(t.chains)
	x.tags.Discard()
}
