package engine

import (
	"log/slog"
	"runtime"
	"sync"

	"mse/pkg/conf"
	"mse/pkg/counter"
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

	// maxSlab is enough for the transfers of a few busy drives. Further transfers take
	// ordinary buffers.
	maxSlab = 64 << 20
)

// budget shares out the memory target. It owns the governor, which sizes the memory
// cache, and it limits the indexes of the books. The engine's own buffers and tables are
// sized once, as a small part of the target at the start.
type budget struct {
	books  bookList
	memory *memory.Cache
	logger *slog.Logger

	governor  *governor.Governor
	fixed     bool  // see Options.FixedMemory
	available int64 // what the machine or the cgroup allows the process

	firstTarget int64 // the target at the start
	slab        *buffer.Slab
	maxBans     int

	// mu is held while the target is shared out. Its holder never waits for a drive.
	mu sync.Mutex
}

// target returns the memory target, in bytes.
func (b *budget) target() int64 { return b.governor.Target() }

// arena returns the present size of the memory cache, in bytes.
func (b *budget) arena() int64 { return b.governor.Arena() }

// open sizes the buffers for the configured target, and creates the memory cache.
func (b *budget) open(env conf.Env, root *memory.Category, counters *counter.Memory) (err error) {
	b.available = governor.Available()
	target := b.resolveTarget(env.MemoryTarget)

	if err := checkAddresses(target, 0); err != nil {
		return err
	}

	b.firstTarget, b.maxBans = target, int(clamp(target>>17, 256, 16<<10))

	if size := slabSize(target); size > 0 {
		if b.slab, err = buffer.NewSlab(size); err != nil {
			return err
		}
	}

	b.memory, err = memory.New(memory.Options{
		MaxBytes: max(2*target, b.available),
		Heaps:    memory.HeapsFor(target, runtime.GOMAXPROCS(0)),
		Eviction: env.Eviction,
		VaryStep: env.VarylibTableSize,
		Root:     root,
		Counters: counters,
	})
	if err != nil {
		return err
	}

	b.governor = governor.New(b.memory, target, b.fixed)

	return nil
}

func clamp(value, low, high int64) int64 { return min(max(value, low), high) }

// deviceShares is the memory that a device gets as it enters service.
type deviceShares struct {
	transfers store.Budget // of each store
	unfolded  int64        // journal bytes of one book that may wait for a checkpoint
}

// shares divides the devices' memory among the books and stores that are configured now.
func (b *budget) shares() deviceShares {
	target, stores := b.firstTarget, max(len(b.books.stores()), 1)

	return deviceShares{
		transfers: store.Budget{
			Reads:       max(clamp(target/32, 1<<20, 256<<20)/int64(stores), format.MaxPageSize),
			Writes:      min(target/64/int64(stores), 8<<20),
			WriteBuffer: writeBufferSize(target, stores),
			Slab:        b.slab,
		},
		unfolded: unfoldedShare(target, len(b.books.all())),
	}
}

func unfoldedShare(target int64, books int) int64 {
	count := int64(max(books, 1))

	return max(target/64/count, clamp(2<<20/count, 128<<10, 1<<20))
}

// writeBufferSize returns the size of a store's write buffer, which shrinks when many stores
// share a small target.
func writeBufferSize(target int64, stores int) int64 {
	size, affordable := int64(store.MaxWriteBuffer), max(target/16, 4<<20)/int64(max(stores, 1))
	for size > store.MinWriteBuffer && size*store.LeastWriteBuffers > affordable {
		size /= 2
	}

	return size
}

// slabSize is how much of the transfers' memory lies in huge pages.
func slabSize(target int64) int {
	return int(format.RoundDown(min(target/32, maxSlab), offheap.HugePageSize))
}

// inlineLimit is the largest body that is gathered in one buffer and stored inside its head
// record.
func (b *budget) inlineLimit() int64 { return inlineLimitFor(b.target()) }

func inlineLimitFor(target int64) int64 {
	return clamp(target/512, format.MaxPageSize, maxInlineBody)
}

// readAhead is the most that one reader reads from a store at once.
func (b *budget) readAhead() int64 {
	return clamp(b.target()/256, 2*format.MaxPageSize, 8*format.MaxPageSize) - format.MaxPageSize
}

// batchLimit is the most that one reader pins in memory at once.
func (b *budget) batchLimit() int64 {
	return clamp(b.target()/128, 4*format.MaxPageSize, 2<<20)
}

// ephemeralLimit bounds the size of one ephemeral object, and the total of the unfinished
// ones.
func (b *budget) ephemeralLimit() int64 { return b.arena() / quota.SizedShare }
