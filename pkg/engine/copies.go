package engine

import (
	"sync/atomic"

	"mse/pkg/engine/internal/doorkeeper"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

const (
	// The filter has room for objects of this size on average, and takes at most mostCopyFilterBytes.
	usualCopyBytes      = 2 << 10
	mostCopyFilterBytes = 16 << 20
)

// copyFilter decides which disk hits leave a copy in a full memory cache. In a cache far larger than
// memory, most objects are not read again before their copy is evicted, and that eviction is much of
// a small hit's cost. So a small object stays only at its second recent read.
type copyFilter struct {
	recent *doorkeeper.Filter
}

// init makes a filter that remembers about as many bytes of objects as memory can hold.
func (f *copyFilter) init(target int64) {
	f.recent = doorkeeper.New(make([]atomic.Uint64, doorkeeper.TableLength(target/usualCopyBytes, mostCopyFilterBytes)), target/2)
}

// admits notes the read of a pinned head record, and reports whether to keep it in memory.
func (f *copyFilter) admits(cache *memoryCache, id memory.ID) bool {
	if !cache.Full() {
		return true
	}

	// The head record of a larger object is small, and saves a read at each hit.
	var head format.Head
	if cache.viewHead(id, &head); head.Description.BodySequence != 0 || head.Description.IsParent() {
		return true
	}

	if f.recent.Repeats(head.Sequence) {
		return true
	}

	f.recent.Advance(head.Sequence, int64(cache.Len(id)))

	return false
}
