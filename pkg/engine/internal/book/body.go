package book

import (
	"sort"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// chunksPerWaypoint bounds the work of opening a body and of seeking in it. A reader copies
// and holds all chunks of a body that has at most this many. A longer body has a waypoint at
// every chunk whose number is a multiple of this.
const chunksPerWaypoint = 64

// waypoint is a place from which to search a long chain.
type waypoint struct {
	slot  uint32
	start int64 // the sum of the lengths of all earlier chunks
}

// waypointsOf returns nil unless the object has a long body.
func waypointsOf(object *ledger.Object) (waypoints []waypoint) {
	if len(object.Chunks) <= chunksPerWaypoint {
		return nil
	}

	var start int64

	for index, chunk := range object.Chunks {
		if index%chunksPerWaypoint == 0 {
			waypoints = append(waypoints, waypoint{object.Slots[index+1], start})
		}

		start += chunk.Length
	}

	return waypoints
}

// LongBody keeps a body with many chunks readable, at a cost that does not grow with its size.
//
// While the object is in the book, its readers hold no chunk but the one that they are reading,
// so the cleaner may move the others. Only if the object is removed does the index copy and hold
// all its chunks, until the last reader has closed it. All readers of an object share one LongBody.
type LongBody struct {
	index     *Index
	first     uint32
	space     *store.Space
	waypoints []waypoint

	// The index's lock guards the rest.
	readers int
	chunks  []format.Extent // nil while the object is in the book
}

// OpenBody keeps the body of a live object readable. It returns either all chunks, which the
// caller must release, or a LongBody, which the caller must close.
func (x *Index) OpenBody(ref Ref) (chunks []format.Extent, long *LongBody, live bool) {
	x.mu.RLock()
	waypoints := x.table.waypoints[ref.Slot]
	x.mu.RUnlock()

	if waypoints == nil {
		chunks, live = x.HoldChunks(ref)

		return chunks, nil, live
	}

	x.mu.Lock()
	defer x.mu.Unlock()

	if !x.table.live(ref) {
		return nil, nil, false
	}

	if long = x.openBodies[ref.Slot]; long == nil {
		long = &LongBody{index: x, first: ref.Slot, space: x.storeOf(ref.Slot).Space, waypoints: waypoints}
		x.openBodies[ref.Slot] = long
	}

	long.readers++

	return nil, long, true
}

// detachBody is called before an object is removed. It holds the chunks for the open readers, if any.
func (x *Index) detachBody(first uint32) {
	if long := x.openBodies[first]; long != nil {
		long.chunks = x.table.chunks(first)
		long.space.Hold(long.chunks...)
		delete(x.openBodies, first)
	}
}

// HoldChunk returns the chunk that has the byte at an offset, and the offset at which that chunk
// starts. Offsets count the bytes of all chunks in order. The caller must release the chunk.
func (b *LongBody) HoldChunk(offset int64) (chunk format.Extent, start int64, found bool) {
	number := sort.Search(len(b.waypoints), func(number int) bool { return b.waypoints[number].start > offset }) - 1
	slot, start := b.waypoints[number].slot, b.waypoints[number].start

	b.index.mu.RLock()
	defer b.index.mu.RUnlock()

	for ordinal := number * chunksPerWaypoint; ; ordinal++ {
		switch {
		case b.chunks == nil && slot != offheap.None:
			entry := b.index.table.at(slot)
			chunk, slot = entry.extent(), entry.next.Load()
		case ordinal < len(b.chunks):
			chunk = b.chunks[ordinal]
		default:
			return format.Extent{}, 0, false
		}

		if offset < start+chunk.Length {
			b.space.Hold(chunk)

			return chunk, start, true
		}

		start += chunk.Length
	}
}

// Close ends one reader's use of the body.
func (b *LongBody) Close() {
	b.index.mu.Lock()

	b.readers--
	last, chunks := b.readers == 0, b.chunks

	if last && chunks == nil {
		delete(b.index.openBodies, b.first)
	}

	b.index.mu.Unlock()

	if last && chunks != nil {
		b.space.Release(chunks...)
	}
}
