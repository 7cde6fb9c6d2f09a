package engine

// Waiter is a Varier that wants to know when a Lookup may have to wait for a disk.
type Waiter interface {
	// WillWait is called within Lookup, after the search of memory has failed.
	WillWait()
}

// MayWait reports whether Pieces may have to wait for a disk or for the object's writer.
func (o *Object) MayWait() bool {
	return o.stream != nil || o.head.Description.PageSize > 0 && len(o.kept) == 0 && o.location.book != nil
}
