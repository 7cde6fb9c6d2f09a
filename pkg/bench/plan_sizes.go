package bench

import (
	"fmt"

	"mse/pkg/bench/internal/sizing"
	"mse/pkg/conf"
	"mse/pkg/engine/estimate"
	"mse/pkg/format"
)

// guessedHotShare is the share of the store that is assumed to be hot when there is no trace to tell.
const guessedHotShare = 1.0 / 256

// CacheSizes is a recommended cache.
type CacheSizes struct {
	Store  int64 `json:"store"`
	Book   int64 `json:"book"`
	Memory int64 `json:"memory"`

	Objects int64 `json:"objects"`      // the most that the store holds at once
	Index   int64 `json:"index_memory"` // the part of Memory that their index takes

	// Configuration is TOML that mkfs accepts. Its devices lie beside the file.
	Configuration string `json:"config"`
}

// ArithmeticOptions describes a store that is full of objects of one mean size.
type ArithmeticOptions struct {
	Store      int64
	ObjectSize int64 // of a body
	HeaderSize int64
	Policy     conf.Eviction
}

// SizeByArithmetic sizes the book and the memory for a store, with no trace.
func SizeByArithmetic(options ArithmeticOptions) (CacheSizes, error) {
	store := float64(options.Store)
	each := estimate.CostOf(sizing.TypicalKeyLength, int(options.HeaderSize), options.ObjectSize)
	overhead := sizing.OverheadOf(store*estimate.UsableStoreShare/float64(each.StoreBytes), each)

	return cacheFor(overhead, options.Store, overhead.TargetFor(int64(store*guessedHotShare)), options.Policy)
}

func cacheFor(overhead sizing.Overhead, store, memory int64, policy conf.Eviction) (CacheSizes, error) {
	if store > format.MaxStoreSize || !overhead.FitOneBook() {
		return CacheSizes{}, fmt.Errorf("%s with %.0f objects is more than one store and one book hold: plan for one drive at a time",
			conf.FormatSize(store), overhead.Objects)
	}

	layout := sizing.Layout{Store: store, Book: overhead.BookSize(), Memory: memory, Policy: policy}

	return CacheSizes{
		Store:         layout.Store,
		Book:          layout.Book,
		Memory:        layout.Memory,
		Objects:       int64(overhead.Objects),
		Index:         overhead.IndexSize(),
		Configuration: layout.Configuration(`From "mse bench plan". Relative filenames start at this file's folder.`),
	}, nil
}
