// Package sizing computes the book size and the memory target that go with a store. It does no I/O.
package sizing

import (
	"mse/internal/memshare"
	"mse/pkg/conf"
	"mse/pkg/engine/estimate"
	"mse/pkg/format"
)

const (
	// TypicalKeyLength is for objects whose URLs are not known.
	TypicalKeyLength = 100

	// bookHeadroom allows for more objects than the plan predicts. Evicting large objects frees
	// long runs fastest, so a real store keeps more small objects than the simulation does.
	bookHeadroom = 1.5

	// payloadShare is the share of memory that holds objects, after the program and the index are subtracted.
	payloadShare = 0.92

	leastMemory = 64 * conf.MiB
	leastBook   = 8 * conf.MiB
)

// Overhead is what the objects in a store cost in the book and in the memory index.
type Overhead struct {
	Objects     float64
	Book, Index float64 // bytes per object
}

// OverheadOf returns the overhead of a number of objects that all cost the same.
func OverheadOf(objects float64, each estimate.Cost) Overhead {
	return Overhead{Objects: objects, Book: float64(each.BookBytes), Index: float64(each.IndexBytes)}
}

// FitOneBook reports whether one book can have enough slots for the objects.
func (o Overhead) FitOneBook() bool {
	return o.Objects*o.Book <= format.MaxSlots*(format.QuickslotSize+format.SlotSize)
}

// BookSize returns a rounded size for the book, with headroom.
func (o Overhead) BookSize() int64 {
	return Round(max(estimate.BookSizeFor(int64(o.Objects*o.Book*bookHeadroom)), leastBook))
}

// IndexSize is the memory that the objects take while they are only on disk.
func (o Overhead) IndexSize() int64 {
	return int64(o.Objects * o.Index)
}

// TargetFor returns the memory target that leaves payload bytes for objects.
func (o Overhead) TargetFor(payload int64) int64 {
	forObjects := o.IndexSize() + int64(float64(payload)/payloadShare)
	forFullBook := int64(o.Objects * o.Index * bookHeadroom / memshare.Index)

	return Round(max(memshare.Program+max(forObjects, forFullBook), leastMemory))
}

// PayloadAt returns what a memory target leaves for objects.
func (o Overhead) PayloadAt(target int64) int64 {
	return max(int64(float64(target-memshare.Program-o.IndexSize())*payloadShare), 0)
}
