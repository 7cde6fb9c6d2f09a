package bench

import (
	"fmt"
	"math/bits"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/format"
)

const (
	// DefaultHeaderSize is what a typical response's headers take in the cache.
	DefaultHeaderSize = 300

	// typicalKeyLength is for objects whose URLs are not known.
	typicalKeyLength = 100

	// bookHeadroom allows for more objects than the plan has. A store makes long
	// free runs soonest by evicting large objects, and so keeps more small ones.
	bookHeadroom = 1.5

	// processMemory is what a server takes with no objects and some hundred
	// connections, and payloadShare is how much of the rest holds objects.
	processMemory = 28 * conf.MiB
	payloadShare  = 0.92

	// The engine lets the index have no more than this share of the rest.
	indexShare = 0.85

	leastMemory = 64 * conf.MiB
	leastBook   = 8 * conf.MiB

	// Without a trace, nothing tells how much is hot. This much of the store is a start.
	guessedHotShare = 1.0 / 256
)

// Sizes is a recommended cache.
type Sizes struct {
	Store  int64 `json:"store"`
	Book   int64 `json:"book"`
	Memory int64 `json:"memory"`

	Objects int64 `json:"objects"`      // the most that the store holds at once
	Index   int64 `json:"index_memory"` // the part of Memory that they take while only on disk

	// Configuration is TOML that mkfs accepts. Its devices lie beside the file.
	Configuration string `json:"config"`
}

// holdings is what the objects in a store cost outside it.
type holdings struct {
	objects     float64
	book, index float64 // bytes an object
}

func holdingsOf(objects float64, each engine.Cost) holdings {
	return holdings{objects: objects, book: float64(each.BookBytes), index: float64(each.IndexBytes)}
}

func (h holdings) bookSize() int64 {
	return roundSize(max(engine.BookSizeFor(int64(h.objects*h.book*bookHeadroom)), leastBook))
}

func (h holdings) indexSize() int64 {
	return int64(h.objects * h.index)
}

// targetFor returns the memory target that leaves so much for objects.
func (h holdings) targetFor(payload int64) int64 {
	forObjects := h.indexSize() + int64(float64(payload)/payloadShare)
	forFullBook := int64(h.objects * h.index * bookHeadroom / indexShare)

	return roundSize(max(processMemory+max(forObjects, forFullBook), leastMemory))
}

// payloadAt returns what a memory target leaves for objects.
func (h holdings) payloadAt(target int64) int64 {
	return max(int64(float64(target-processMemory-h.indexSize())*payloadShare), 0)
}

func (h holdings) recommend(store, memory int64, policy conf.Eviction) (Sizes, error) {
	if store > format.MaxStoreSize || h.objects*h.book > format.MaxSlots*(format.QuickslotSize+format.SlotSize) {
		return Sizes{}, fmt.Errorf("%s with %.0f objects is more than one store and one book hold: plan for one drive at a time",
			conf.FormatSize(store), h.objects)
	}

	sizes := layout{store: store, book: h.bookSize(), memory: memory, policy: policy}

	return Sizes{
		Store:         sizes.store,
		Book:          sizes.book,
		Memory:        sizes.memory,
		Objects:       int64(h.objects),
		Index:         h.indexSize(),
		Configuration: sizes.configuration(`From "mse bench plan". Relative filenames start at this file's folder.`),
	}, nil
}

// SizeByArithmetic sizes the book and the memory for a store full of objects of one mean size.
func SizeByArithmetic(store, objectSize int64, headerSize int, policy conf.Eviction) (Sizes, error) {
	each := engine.CostOf(typicalKeyLength, headerSize, objectSize)
	held := holdingsOf(float64(store)*engine.UsableStoreShare/float64(each.StoreBytes), each)

	return held.recommend(store, held.targetFor(int64(float64(store)*guessedHotShare)), policy)
}

// roundSize rounds up by a sixteenth at most, to whole mebibytes that are short to spell.
func roundSize(size int64) int64 {
	const significantBits = 5

	return roundUp(size, max(conf.MiB, 1<<max(bits.Len64(uint64(size))-significantBits, 0)))
}

// ladder returns round sizes from the first that is at least low to the first that is at least high.
func ladder(low, high int64) []int64 {
	// Over a short range, there is a rung halfway between the powers of two.
	const shortRange = 128

	var sizes []int64

	for size := int64(1) << bits.Len64(uint64(low-1)); ; size *= 2 {
		if between := size / 4 * 3; high/low <= shortRange && between >= low {
			if sizes = append(sizes, between); between >= high {
				return sizes
			}
		}

		if sizes = append(sizes, size); size >= high {
			return sizes
		}
	}
}
