package engine

// BodyID names the bytes of a persisted body, also across processes. Objects with the same
// BodyID have the same body.
type BodyID struct {
	Book, Sequence uint64
}

// BodyID returns the zero BodyID unless the body lies whole in the pages of a store.
func (o *Object) BodyID() BodyID {
	if o.location.book == nil || o.stream != nil || o.head.Description.BodySequence == 0 {
		return BodyID{}
	}

	return BodyID{Book: uint64(o.location.book.UID), Sequence: o.head.Description.BodySequence}
}
