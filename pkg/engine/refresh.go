package engine

import (
	"bytes"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

const (
	// maxRewrittenBody is the largest body that a refresh writes again inside the head record.
	// Storing such a body separately would cost another slot and another read, to save less
	// than a block.
	maxRewrittenBody = 2 << 10

	// The deadline in the book may lag behind a refreshed deadline by keep/keepPerLag.
	keepPerLag = 4
)

// Refresh gives an object from Lookup a new description with the same key. The old Object
// stays readable, and the caller must close it. Refresh returns ErrNotStored if the object has
// left the cache, or if an invalidation or a newer fetch has come since the Lookup.
//
// A body of more than 2 KiB is written again once at most. Nothing is written if the object
// must be revalidated at each use anyway, or if only its times have changed, by less than a
// second. After a restart or an eviction from memory, such an object may have its earlier
// description.
func (e *Engine) Refresh(old *Object, description Description) error {
	return e.inserter.refresh(old, description)
}

func (in *inserter) refresh(old *Object, description Description) error {
	if old.stream != nil || old.head.Description.IsSlice {
		return ErrNotStored
	}

	plan := insertPlan{ticket: old.ticket, fetched: old.lookedUp, category: in.categories.of(&old.head.Description), firstPage: memory.None, predecessor: old}

	head, err := description.head(plan.category.path)
	if err != nil {
		return err
	}

	from := &old.head.Description
	adoptBody(&head.Description, from)

	switch {
	case old.location.book == nil:
		plan.firstPage = in.memory.Following(old.node)
	case old.mayStandInFor(&head):
		plan.unsaved = true
	default:
		var live bool

		plan.target = old.location.device.storeOf(old.location.Store).current.Load()
		if plan.chunks, live = old.location.book.HoldChunks(old.location.ref); live {
			defer old.location.Store.Release(plan.chunks...)
		}

		if !live || plan.target == nil || plan.target.book != old.location.book {
			return ErrNotStored
		}
	}

	if from.PageSize == 0 {
		body := old.copyInlineBody()
		defer body.Release()

		head.Body = body.Bytes
	}

	if plan.target != nil && len(head.Body) > maxRewrittenBody {
		err = in.storeApart(head, plan)
	} else {
		_, err = in.insert(&head, &plan)
	}

	// If the Vary specification has changed, the insert has not replaced the old object.
	if err == nil && !plan.unsaved {
		old.drop()
	}

	return err
}

// mayStandInFor reports whether the head record on disk can stay as it is, while only memory
// has the refreshed record. That is allowed if falling back to the disk costs no more than a
// revalidation.
func (o *Object) mayStandInFor(refreshed *format.Head) bool {
	from, to := &o.head.Description, &refreshed.Description

	// The book finds, purges and bans the object by these.
	if from.Status != to.Status || !bytes.Equal(from.Label, to.Label) || !bytes.Equal(from.Tags, to.Tags) ||
		!bytes.Equal(from.Vary, to.Vary) || !bytes.Equal(from.Variant, to.Variant) {
		return false
	}

	deadline, known := o.location.book.Deadline(o.location.ref)
	lag := (int64(to.Deadline()) - int64(deadline)) * 1000

	if !known || lag < 0 || lag > to.Keep/keepPerLag {
		return false
	}

	bothStale := max(from.Expires+from.Grace, to.Expires+to.Grace) <= to.Stored
	sameSecond := lag == 0 && from.Expires <= to.Expires && from.Grace == to.Grace && from.Keep == to.Keep

	return bothStale || sameSecond && bytes.Equal(o.head.Meta, refreshed.Meta)
}

// storeApart inserts an object with its body written as pages, which later refreshes can
// reuse.
func (in *inserter) storeApart(head format.Head, plan insertPlan) error {
	body := head.Body
	head.Body, plan.paged = nil, true

	writer := in.newWriter(head, plan)
	if _, err := writer.Write(body); err != nil {
		return ErrNotStored
	}

	return writer.Commit()
}

// copyInlineBody copies a body out of its head record's node, where it may be in several
// pieces.
func (o *Object) copyInlineBody() *buffer.Buffer {
	body := buffer.Get(int(o.head.Description.Size))
	rest := body.Bytes

	for _, piece := range o.loader.memory.AppendPieces(nil, o.node, o.bodyStart, o.bodyStart+len(rest)) {
		rest = rest[copy(rest, piece):]
	}

	return body
}
