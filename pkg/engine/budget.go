package engine

import (
	"sync/atomic"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/governor"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/engine/internal/quota"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	maxInlineBody = memory.MaxInlineBody

	// Below this target, huge pages would round the arena up by too much.
	hugePagesFrom = 128 << 20

	// maxSlab holds the transfers of a few busy drives. More take ordinary buffers.
	maxSlab = 64 << 20
)

// budget sizes the engine's own buffers and tables, so that together they stay a
// small part of the target with which it was opened.
type budget struct {
	transfers store.Budget
	unfolded  int64
	maxBans   int
	available int64 // to the process

	// incoming is the memory that ephemeral objects hold before their commit.
	incoming quota.Quota

	// pagedWriters is the number of large bodies on their way in.
	pagedWriters atomic.Int64
}

func clamp(value, low, high int64) int64 { return min(max(value, low), high) }

func (b *budget) divide(target int64, books, stores int) {
	reads := clamp(target/32, 1<<20, 256<<20)

	b.transfers = store.Budget{
		Reads:  max(reads/int64(max(stores, 1)), format.MaxPageSize),
		Writes: min(target/64/int64(max(stores, 1)), 8<<20),
	}
	b.transfers.WriteBuffer = writeBufferSize(target, stores)
	b.unfolded = max(target/64/int64(max(books, 1)), clamp(2<<20/int64(max(books, 1)), 128<<10, 1<<20))
	b.maxBans = int(clamp(target>>17, 256, 16<<10))
}

// writeBufferSize is smaller where many stores share a small target.
func writeBufferSize(target int64, stores int) int64 {
	size, affordable := int64(store.MaxWriteBuffer), max(target/64, 4<<20)/int64(max(stores, 1))
	for size > store.MinWriteBuffer && size*store.LeastWriteBuffers > affordable {
		size /= 2
	}

	return size
}

// slabSize is how much of the transfers' memory lies in huge pages.
func slabSize(target int64) int {
	if target < hugePagesFrom {
		return 0
	}

	return int(format.RoundDown(min(target/32, maxSlab), offheap.HugePageSize))
}

// inlineLimit is the largest body that is gathered in one buffer and lies in its head.
func (e *Engine) inlineLimit() int64 {
	return clamp(e.governor.Target()/512, format.MaxPageSize, maxInlineBody)
}

// readAhead is how much one reader has in hand at once from a store.
func (e *Engine) readAhead() int64 {
	return clamp(e.governor.Target()/256, 2*format.MaxPageSize, 8*format.MaxPageSize) - format.MaxPageSize
}

// batchLimit is how much one reader has in hand at once from memory.
func (e *Engine) batchLimit() int64 {
	return clamp(e.governor.Target()/128, 4*format.MaxPageSize, 2<<20)
}

func (e *Engine) openMemory() (err error) {
	e.budget.available = governor.Available()
	target := e.resolveTarget(e.env.MemoryTarget)

	if err := checkAddresses(target, 0); err != nil {
		return err
	}

	e.budget.divide(target, len(e.books), len(allStores(e.books)))

	if size := slabSize(target); size > 0 {
		if e.budget.transfers.Slab, err = buffer.NewSlab(size); err != nil {
			return err
		}
	}

	e.memory, err = memory.New(memory.Options{
		MaxBytes:  max(2*target, e.budget.available),
		HugePages: target >= hugePagesFrom,
		Eviction:  e.env.Eviction,
		VaryStep:  e.env.VarylibTableSize,
		Root:      e.categories.root,
		Counters:  &e.counters.memory,
	})
	if err != nil {
		return err
	}

	e.governor = governor.New(e.memory, target, e.options.FixedMemory)

	return nil
}
