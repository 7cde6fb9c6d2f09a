package engine

import (
	"fmt"

	"mse/internal/memshare"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/governor"
	"mse/pkg/format"
)

const (
	// A target is at most this share of what the machine or the cgroup allows.
	mostOfAvailable = 0.95

	// leastIndex is what the indexes may take however small the target is.
	leastIndex = 1 << 20

	// Targets that the engine works out are round numbers.
	targetStep = 1 << 20
)

// MemoryTarget returns the bound on the process, in bytes.
func (e *Engine) MemoryTarget() int64 { return e.budget.target() }

// SetMemoryTarget changes the bound, and evicts from memory until it is met. It
// returns ErrTargetTooSmall rather than evict from the books.
func (e *Engine) SetMemoryTarget(target conf.MemoryTarget) error { return e.budget.setTarget(target) }

func (b *budget) setTarget(target conf.MemoryTarget) error {
	b.mu.Lock()
	defer b.mu.Unlock()

	bytes := b.resolveTarget(target)
	if bytes > b.target() {
		if err := checkAddresses(bytes, b.memory.Footprint()); err != nil {
			return err
		}
	}

	if err := b.fitIndex(bytes); err != nil {
		return err
	}

	b.slab.Shrink(slabSize(bytes))
	b.governor.SetTarget(bytes)

	return nil
}

func (b *budget) resolveTarget(target conf.MemoryTarget) int64 {
	bytes := governor.Resolve(target, b.available)

	most := int64(mostOfAvailable * float64(b.available))
	if bytes <= most {
		return bytes
	}

	most = format.RoundDown(most, targetStep)
	b.logger.Warn("memory_target exceeds what the cgroup or the machine allows, and is lowered",
		"memory_target", conf.FormatSize(bytes), "lowered_to", conf.FormatSize(most))

	return most
}

// indexSize is the memory of an index, in bytes.
type indexSize struct {
	used, full float64 // of the slots in use, and of all
	tags       float64
}

func indexSizeOf(opened *book.Book) indexSize {
	return indexSize{
		used: float64(opened.SlotsUsed()) * book.SlotBytes,
		full: float64(opened.Geometry.Slots) * book.SlotBytes,
		tags: float64(opened.TagBytes()),
	}
}

// totalIndexSize adds up the indexes of all books. It reserves a share for each offline book,
// so that the book can return.
func (b *budget) totalIndexSize() (total indexSize) {
	for _, device := range b.books.all() {
		size := indexSize{full: float64(device.config.Size/(format.QuickslotSize+format.SlotSize)) * book.SlotBytes}
		if current := device.current.Load(); current != nil {
			size = indexSizeOf(current)
		}

		total = indexSize{total.used + size.used, total.full + size.full, total.tags + size.tags}
	}

	return total
}

// refitIndex is fitIndex for the present target, after a book has entered service.
func (b *budget) refitIndex() error {
	b.mu.Lock()
	defer b.mu.Unlock()

	return b.fitIndex(b.target())
}

// fitIndex divides the index memory that a target allows among the books. If the present
// objects already need more, it refuses the target rather than evict them.
func (b *budget) fitIndex(target int64) error {
	if b.fixed {
		return nil
	}

	devices := deviceBytes(b.books.env())
	if err := checkDevices(target, devices); err != nil {
		return err
	}

	total, allowed := b.totalIndexSize(), max(memshare.Index*float64(target-memshare.Program), leastIndex)

	// A book that has just been opened is still reading its tags, and evicts if they are too many.
	needed := total.used
	if target < b.target() {
		needed += total.tags
	}

	if needed > allowed {
		enough := format.RoundUp(int64(needed/memshare.Index)+memshare.Program, targetStep)

		return fmt.Errorf("%w: %s cannot hold the index of %.0f slots in use; set it to %s or more",
			ErrTargetTooSmall, conf.FormatSize(target), total.used/book.SlotBytes, conf.FormatSize(enough))
	}

	// The devices' buffers reduce the room for growth, but never cause an eviction of present
	// objects.
	allowed = max(allowed-memshare.Index*float64(devices), needed, leastIndex)

	if total.full > allowed {
		b.logger.Warn("memory_target is too small to index full books; objects will be evicted before the slots run out",
			"memory_target", conf.FormatSize(target), "slots_indexed", int64(allowed/book.SlotBytes), "slots", int64(total.full/book.SlotBytes))
	}

	for _, device := range b.books.all() {
		if current := device.current.Load(); current != nil {
			current.LimitIndex(int64(indexSizeOf(current).shareOf(allowed, total)))
		}
	}

	return nil
}

// shareOf returns one book's share of the allowed memory. The book keeps its used slots, and
// the rest is divided in proportion to free slots. If all books fit even when full, the
// division is by size.
func (s indexSize) shareOf(allowed float64, total indexSize) float64 {
	if allowed >= total.full {
		return allowed * s.full / total.full
	}

	return s.used + (allowed-total.used)*(s.full-s.used)/(total.full-total.used)
}
