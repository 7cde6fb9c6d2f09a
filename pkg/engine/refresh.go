package engine

import (
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/memory"
)

// Refresh gives an object from Lookup a new description with the same key, without
// rewriting a large body. The old one stays readable, and is the caller's to close. It
// returns ErrNotStored if that has left the cache or was invalidated since its Lookup.
func (e *Engine) Refresh(old *Object, description Description) error {
	if old.stream != nil {
		return ErrNotStored
	}

	how := entrance{ticket: old.ticket, category: e.categories.of(&old.head.Description), firstPage: memory.None, predecessor: old}

	head, err := description.head(how.category.path)
	if err != nil {
		return err
	}

	from, to := &old.head.Description, &head.Description
	to.Size, to.PageSize, to.BodySequence, to.Unsummed = from.Size, from.PageSize, from.BodySequence, from.Unsummed

	if old.home.book != nil {
		var live bool

		how.target = old.home.device.storeOf(old.home.Shelf).current.Load()
		if how.chunks, live = old.home.book.HoldChunks(old.home.ref); live {
			defer old.home.Shelf.Release(how.chunks...)
		}

		if !live || how.target == nil || how.target.book != old.home.book {
			return ErrNotStored
		}
	} else {
		how.firstPage = e.memory.Following(old.node)
	}

	if from.PageSize == 0 {
		body := old.copyInlineBody()
		defer body.Release()

		head.Body = body.Bytes
	}

	if _, err := e.enter(&head, &how); err != nil {
		return err
	}

	// With another Vary specification, it has not been replaced as a variant.
	old.drop()

	return nil
}

// copyInlineBody gathers a body that lies in its head, where it may be in several pieces.
func (o *Object) copyInlineBody() *buffer.Buffer {
	body := buffer.Get(int(o.head.Description.Size))
	rest := body.Bytes

	for _, piece := range o.engine.memory.AppendPieces(nil, o.node, o.bodyStart, o.bodyStart+len(rest)) {
		rest = rest[copy(rest, piece):]
	}

	return body
}
