package engine

// Purged reports whether a purge or ban since the ticket covers the object. After ErrNotStored, it
// tells that cause from a lack of room.
func (w *Writer) Purged() bool {
	in := w.inserter

	return !in.invalidator.recent.Admit(w.plan.ticket, in.memory.hash(w.head.Description.Key), func() {}, &w.head)
}

// Superseded is like Purged, but reports whether a fetch with a later ticket has stored the same key and variant.
func (w *Writer) Superseded() (superseded bool) {
	in, description := w.inserter, &w.head.Description
	hash := in.memory.hash(description.Key)

	in.withKey(hash, func() { superseded = in.overtaken(description, hash, w.plan.fetched) })

	return superseded
}

// Location is Object.Location for the object that Commit has stored.
func (w *Writer) Location() (book, store string) {
	if target := w.plan.target; target != nil {
		return target.device.book.config.ID, target.Config.ID
	}

	return "", ""
}
