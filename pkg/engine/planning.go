package engine

import (
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/format"
)

// UsableStoreShare is the part of a full store that objects take. The rest is its
// reserve, and holes.
const UsableStoreShare = 0.94

// Simulator runs an eviction policy on sizes alone.
type Simulator struct{ cache *evict.Simulator }

// NewSimulator makes an empty cache of capacity bytes.
func NewSimulator(policy conf.Eviction, capacity int64) *Simulator {
	return &Simulator{evict.NewSimulator(policy, capacity)}
}

// SimulatedRequest is one use of an object. Its fields are Object, a number that counts
// up from 0; Size; and Hit, which Run sets.
type SimulatedRequest = evict.Request

// Run serves requests in order. A hit keeps the size that the object had, and an
// object that is larger than the cache is never admitted.
func (s *Simulator) Run(requests []SimulatedRequest) { s.cache.Run(requests) }

// MostObjects returns the most objects that the cache has held at once.
func (s *Simulator) MostObjects() int { return s.cache.MostObjects() }

// Cost is what one object takes, with default settings.
type Cost struct {
	StoreBytes  int64
	BookBytes   int64
	IndexBytes  int64 // of RAM, also while it is only on disk
	MemoryBytes int64 // of RAM, while the memory cache has it
}

// CostOf works out the cost of an untagged object.
func CostOf(keyLength, metaLength int, bodySize int64) Cost {
	const (
		numbers   = 34  // the description of a typical object, less its key
		nodeBytes = 132 // a node, its place in a queue and in the index, and its block's header

		// Chunks are cut where free runs end, so a full store has about twice the fewest.
		typicalChunk = 1 << 20
	)

	description := numbers + keyLength
	inline, paged := int(bodySize), int64(0)

	if bodySize > maxInlineBody {
		inline, paged = 0, bodySize
	}

	pages := (paged + format.MaxPageSize - 1) / format.MaxPageSize
	slots := int64(format.SlotsFor(description, int((paged+typicalChunk-1)/typicalChunk)))

	return Cost{
		StoreBytes:  format.HeadLength(description, metaLength, inline) + paged + pages*format.PageOverhead,
		BookBytes:   slots * (format.QuickslotSize + format.SlotSize),
		IndexBytes:  slots * book.SlotBytes,
		MemoryBytes: int64(residentHeaderSize+description+metaLength) + bodySize + (1+pages)*nodeBytes,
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
