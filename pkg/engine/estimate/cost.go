// Package estimate predicts the space that a cache needs and the hits that it gets, without
// running one. It uses the engine's own sizes and eviction code, so that the two cannot drift
// apart. It does no I/O.
package estimate

import (
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// UsableStoreShare is the share of a full store that objects fill. The rest is the cleaner's
// reserve, and holes too small to use.
const UsableStoreShare = 0.94

// Cost is what one object takes, with default settings.
type Cost struct {
	StoreBytes  int64
	BookBytes   int64
	IndexBytes  int64 // of RAM, even if the object is only on disk
	MemoryBytes int64 // of RAM, while the memory cache has it
}

// CostOf works out the cost of an untagged object.
func CostOf(keyLength, metaLength int, bodySize int64) Cost {
	const (
		numbers = 34 // bytes in a typical description, not counting the key
		lengths = 8  // bytes that precede a head record in the memory cache

		// A chunk ends where its free run ends, so in a full store the typical chunk is about
		// half of the largest.
		typicalChunk = 1 << 20
	)

	description := numbers + keyLength
	inline, paged := int(bodySize), int64(0)

	if bodySize > memory.MaxInlineBody {
		inline, paged = 0, bodySize
	}

	pages := (paged + format.MaxPageSize - 1) / format.MaxPageSize
	slots := int64(format.SlotsFor(description, int((paged+typicalChunk-1)/typicalChunk)))

	return Cost{
		StoreBytes:  format.HeadLength(description, metaLength, inline) + paged + pages*format.PageOverhead,
		BookBytes:   slots * (format.QuickslotSize + format.SlotSize),
		IndexBytes:  slots * book.SlotBytes,
		MemoryBytes: int64(lengths+description+metaLength) + bodySize + (1+pages)*memory.NodeBytes,
	}
}

// BookSizeFor returns the size of a book with default settings that holds objects
// whose Cost.BookBytes add up to slotBytes.
func BookSizeFor(slotBytes int64) int64 {
	defaults := conf.DefaultBook("", "", 0)
	slots := float64(slotBytes) / (format.QuickslotSize + format.SlotSize) / (1 - defaults.SlotReserve/100)

	for size := max(format.RoundUp(slotBytes, format.MinBookSize), format.MinBookSize); ; size += format.RoundUp(size/256, format.MinBookSize) {
		geometry, _ := defaults.Geometry(size)
		if float64(geometry.Slots) >= slots || geometry.Slots == format.MaxSlots {
			return size
		}
	}
}
