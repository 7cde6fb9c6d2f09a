package engine

import (
	"context"
	"io"
	"math"

	"mse/pkg/engine/internal/memory"
)

// Pieces appends the next verified bytes of the body, from offset and not past end.
// A negative end means the whole rest. The pieces are valid until the next call.
//
// It appends at least one byte or returns an error: io.EOF at the end, ErrDamaged
// or ErrAborted. It waits for the disk, or for the writer until ctx ends.
func (o *Object) Pieces(ctx context.Context, into [][]byte, offset, end int64) ([][]byte, error) {
	o.endBatch()

	if end < 0 {
		end = math.MaxInt64
	}

	if o.stream != nil {
		return o.streamPieces(ctx, into, offset, end)
	}

	description := &o.head.Description
	if end = min(end, description.Size); offset < 0 || offset >= end {
		return into, io.EOF
	}

	if description.PageSize == 0 {
		return o.loader.memory.AppendPieces(into, o.node, o.bodyStart+int(offset), o.bodyStart+int(end)), nil
	}

	first, last := o.pageRange(offset, end)

	switch {
	case len(o.kept) > 0:
		o.pinPages(o.kept[first:last])
		o.touchBatch(first)
	case o.location.book == nil:
		o.followPages(first, last)
	default:
		if err := o.storedPages(description, first, last); err != nil {
			return into, err
		}
	}

	return o.appendBatch(into, offset, end), nil
}

// pageRange returns the pages that one call of Pieces may pin, from first up to last.
func (o *Object) pageRange(offset, end int64) (first, last int64) {
	pageSize := o.head.Description.PageSize

	return offset / pageSize, (min(end, offset+o.loader.budget.batchLimit()) + pageSize - 1) / pageSize
}

func (o *Object) pinPages(pages []memory.ID) {
	for _, id := range pages {
		o.loader.memory.Pin(id)
	}

	o.batch = append(o.batch, pages...)
}

// followPages pins pages of an ephemeral body, which form a linked list.
func (o *Object) followPages(first, last int64) {
	cache, at := o.loader.memory, &o.cursor

	if at.page == memory.None || at.firstPage > first {
		at.page, at.firstPage = cache.Following(o.node), 0
	}

	for ; at.firstPage < first; at.firstPage++ {
		at.page = cache.Following(at.page)
	}

	for id := at.page; first < last; first++ {
		cache.Pin(id)
		o.batch = append(o.batch, id)
		id = cache.Following(id)
	}
}

// appendBatch appends the body's bytes from offset up to end. They lie in the pinned pages,
// and the first pinned page holds offset.
func (o *Object) appendBatch(into [][]byte, offset, end int64) [][]byte {
	pageSize := o.head.Description.PageSize
	start := offset - offset%pageSize

	for _, id := range o.batch {
		length := int64(o.loader.memory.Len(id))
		into = o.loader.memory.AppendPieces(into, id, int(max(offset-start, 0)), int(min(end-start, length)))
		start += length
	}

	return into
}

// touchBatch counts a hit on the pinned pages, once for each reader.
func (o *Object) touchBatch(first int64) {
	for index, id := range o.batch {
		if first+int64(index) >= o.touched && o.stream == nil && !o.cold {
			o.loader.memory.Touch(id)
		}
	}

	o.touched = first + int64(len(o.batch))
}

func (o *Object) endBatch() {
	for _, id := range o.batch {
		o.loader.memory.Unpin(id)
	}

	o.batch = o.batch[:0]
}
