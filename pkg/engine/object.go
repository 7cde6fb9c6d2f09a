package engine

import (
	"time"

	"mse/pkg/counter"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// Object is an open object. The bytes that it returns must not be changed, and are
// valid until Close.
type Object struct {
	loader *loader
	stripe counter.Stripe

	view

	// These buffers are reused with the pooled Object, so that a hit allocates nothing.
	candidates []memory.ID
	found      []book.Found
	variant    []byte
	kept       []memory.ID // all pages of the body, if it was whole in memory
	batch      []memory.ID // pinned for the last call of Pieces
}

// view is the part of an Object that is cleared before the Object is reused.
type view struct {
	head      format.Head
	node      memory.ID
	bodyStart int
	location  location
	ticket    uint64 // taken before the lookup; a later invalidation blocks a refresh
	lookedUp  uint64 // the sequence at the lookup, which orders a refresh among fetches
	fromDisk  bool
	cold      bool // see query.cold

	chunks  []format.Extent // held by this Object, or by its stream if it has one
	long    *book.LongBody  // in place of chunks, if there are many
	cursor  cursor
	touched int64 // the pages below this have been counted as hit

	stream   *stream
	position int64 // guarded by the stream's lock
	scratch  *buffer.Buffer
}

// Key returns Description.Key.
func (o *Object) Key() []byte { return o.head.Description.Key }

// Label returns Description.Label, or else the key.
func (o *Object) Label() []byte { return o.head.Description.URL() }

// Vary returns Description.Vary.
func (o *Object) Vary() []byte { return o.head.Description.Vary }

// Variant returns Description.Variant.
func (o *Object) Variant() []byte { return o.head.Description.Variant }

// Meta returns Description.Meta.
func (o *Object) Meta() []byte { return o.head.Meta }

// Status returns Description.Status.
func (o *Object) Status() int { return int(o.head.Description.Status) }

// Tags returns a copy of Description.Tags.
func (o *Object) Tags() []string { return o.head.Description.Tags.Strings() }

// Category returns the dotted path of the object's category.
func (o *Object) Category() string { return o.loader.categories.of(&o.head.Description).path }

// Lifetime returns Description.Lifetime. A soft purge brings Expires forward to its own time.
func (o *Object) Lifetime() Lifetime {
	description := &o.head.Description

	return Lifetime{
		Stored:  time.UnixMilli(description.Stored),
		Expires: time.UnixMilli(description.Expires),
		Grace:   time.Duration(description.Grace) * time.Millisecond,
		Keep:    time.Duration(description.Keep) * time.Millisecond,
	}
}

// Size returns the length of the body, or -1 while its writer does not know it.
func (o *Object) Size() int64 {
	if o.stream != nil && o.head.Description.Size < 0 {
		return o.stream.finalSize()
	}

	return o.head.Description.Size
}

// Slicing returns how a parent's body is cut into slices. It is zero for any other object.
// The Size of a parent is 0.
func (o *Object) Slicing() Slicing { return o.head.Description.Slicing }

// Location returns the IDs of the object's book and store, or empty ones if it is
// in memory only.
func (o *Object) Location() (book, store string) {
	if o.location.Store == nil {
		return "", ""
	}

	return o.location.device.config.ID, o.location.Store.ID
}

// NoteUse counts a use of the object, and returns how many have been counted since it last entered memory,
// which is at least 1. Lookup does not count by itself, because only the caller knows whether it serves the object.
func (o *Object) NoteUse() int64 {
	if o.node == memory.None {
		return 1
	}

	return max(1, int64(o.loader.memory.Entry(o.node).Number.Add(1)))
}

// FromDisk reports whether the object was not all in memory.
func (o *Object) FromDisk() bool { return o.fromDisk }

// Close ends the use of the object and of all that it has returned.
func (o *Object) Close() {
	o.release()
	o.loader.objects.Put(o)
}

// release frees what the Object holds, and leaves it ready to open another node.
func (o *Object) release() {
	o.endBatch()
	o.dropKept()
	o.scratch.Release()

	if o.stream != nil {
		o.stream.leave(o)
	} else if o.long != nil {
		o.long.Close()
	} else if len(o.chunks) > 0 {
		o.location.Store.Release(o.chunks...)
	}

	if o.node != memory.None {
		o.loader.memory.Unpin(o.node)
	}

	o.view = view{node: memory.None, cursor: cursor{page: memory.None}, ticket: o.ticket, lookedUp: o.lookedUp}
}

func (o *Object) dropKept() {
	for _, id := range o.kept {
		o.loader.memory.Drop(id)
	}

	o.kept = o.kept[:0]
}

// drop takes the object out of the cache, and reports whether it was still there.
func (o *Object) drop() bool {
	removed := o.node != memory.None && o.loader.memory.Remove(o.node)
	if o.location.ref.Sequence != 0 {
		return o.location.book.Remove(o.location.ref)
	}

	return removed
}

func (o *Object) live() bool {
	if o.location.book == nil {
		return o.loader.memory.Published(o.node)
	}

	return o.location.device.current.Load() == o.location.book && o.location.book.Live(o.location.ref)
}
