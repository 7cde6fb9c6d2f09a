package engine

import (
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/governor"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	// indexBytes is what a slot in use costs in memory: its entry, its share of the
	// hash buckets and of the ghosts, and its place in a segment's list.
	indexBytes = 32 + 2 + 4 + 4 + 1

	// The index may take this share of what the program itself leaves of the target.
	programBytes = 24 << 20
	indexShare   = 0.85

	maxInlineBody = 256 << 10

	// Below this target, huge pages would round the arena up by too much.
	hugePagesFrom = 128 << 20
)

// budget sizes the engine's own buffers and tables, so that together they stay a
// small part of the target with which it was opened.
type budget struct {
	transfers store.Budget
	unfolded  int64
	maxBans   int
	available int64 // to the process

	// inFlight is the bytes that ephemeral objects hold before their commit.
	inFlight atomic.Int64

	// pagedWriters is the number of large bodies on their way in.
	pagedWriters atomic.Int64
}

func clamp(value, low, high int64) int64 { return min(max(value, low), high) }

func (b *budget) divide(target int64, books, stores int) {
	reads := clamp(target/32, 1<<20, 256<<20)

	b.transfers = store.Budget{
		Reads:       semaphore.NewWeighted(reads),
		LargestRead: reads,
		Writes:      min(target/64/int64(max(stores, 1)), 8<<20),
	}
	b.unfolded = max(target/64/int64(max(books, 1)), 1<<20)
	b.maxBans = int(clamp(target>>17, 256, 16<<10))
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
	target := e.resolve(e.env.MemoryTarget)

	stores := 0
	for _, device := range e.books {
		stores += len(device.stores)
	}

	e.budget.divide(target, len(e.books), stores)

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

func (e *Engine) resolve(target conf.MemoryTarget) int64 {
	const mostOfAvailable = 0.95

	bytes := governor.Resolve(target, e.budget.available)
	if most := int64(mostOfAvailable * float64(e.budget.available)); bytes > most {
		e.logger.Warn("memory_target exceeds what the cgroup or the machine allows, and is lowered",
			"memory_target", conf.FormatSize(bytes), "lowered_to", conf.FormatSize(format.RoundDown(most, 1<<20)))

		return format.RoundDown(most, 1<<20)
	}

	return bytes
}

// MemoryTarget returns the bound on the process, in bytes.
func (e *Engine) MemoryTarget() int64 { return e.governor.Target() }

// SetMemoryTarget changes the bound, and evicts from memory until it is met.
func (e *Engine) SetMemoryTarget(target conf.MemoryTarget) error {
	e.operating.Lock()
	defer e.operating.Unlock()

	bytes := e.resolve(target)
	if err := e.fitIndex(bytes); err != nil {
		return err
	}

	e.governor.SetTarget(bytes)

	return nil
}

// fitIndex shares out among the books the slots whose index a target can hold. It
// refuses a target that the objects exceed already, rather than evict them.
func (e *Engine) fitIndex(target int64) error {
	if e.options.FixedMemory {
		return nil
	}

	var used, total float64

	for _, device := range e.books {
		if current := device.current.Load(); current != nil {
			used += float64(current.SlotsUsed())
			total += float64(current.Geometry.Slots)
		} else {
			// Its share is held back, so that it can return.
			total += float64(device.config.Size / (format.QuickslotSize + format.SlotSize))
		}
	}

	allowed := max(indexShare*float64(target-programBytes), 1<<20) / indexBytes
	if used > allowed {
		needed := format.RoundUp(int64(used*indexBytes/indexShare)+programBytes, 1<<20)

		return fmt.Errorf("%w: %s cannot hold the index of %.0f slots in use; set it to %s or more",
			ErrTargetTooSmall, conf.FormatSize(target), used, conf.FormatSize(needed))
	}

	if total > allowed {
		e.logger.Warn("memory_target is too small to index full books; objects will be evicted before the slots run out",
			"memory_target", conf.FormatSize(target), "slots_indexed", int64(allowed), "slots", int64(total))
	}

	for _, device := range e.books {
		if current := device.current.Load(); current != nil {
			// Each book keeps what it has, and gets a share of the rest by its free slots.
			has := float64(current.SlotsUsed())
			share := (float64(current.Geometry.Slots) - has) / max(total-used, 1)
			current.LimitSlots(uint32(min(has+share*(allowed-used), format.MaxSlots)))
		}
	}

	return nil
}
