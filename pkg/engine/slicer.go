package engine

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// slicer creates and finds the slices of large objects, always by way of their parent.
//
// Every use of a slice also counts as a use of the parent. So the parent is at least as hot
// as its hottest slice, and is not evicted first.
type slicer struct {
	memory      *memoryCache
	books       bookList
	categories  *categories
	parents     *parentIndex
	placer      *placer
	invalidator *invalidator
	loader      *loader
	inserter    *inserter
	migrator    *migrator
}

// openParent opens the parent of a generation and heats it, or returns nil.
func (s *slicer) openParent(key []byte, generation Generation) *Object {
	// A lookup can miss a parent that a refresh is replacing just then. That would cost
	// the slice, so try again while the index has the parent.
	const attempts = 3

	for range attempts {
		if parent := s.loader.lookup(&query{key: key, generation: generation}); parent != nil {
			parent.location.touch()

			return parent
		}

		if !s.parents.inService(generation.Hash()) {
			break
		}
	}

	return nil
}

func (s *slicer) create(slice *Slice, placement Placement) (*Writer, error) {
	if !slice.valid() {
		return nil, fmt.Errorf("%w: a body of %d bytes in slices of %d has no slice %d, or lacks a generation",
			errBadSlicing, slice.Size, slice.SliceSize, slice.Index)
	}

	var (
		category = s.categories.of(&format.Description{})
		life     time.Duration
		orphan   = true
	)

	if parent := s.openParent([]byte(slice.Parent), slice.Generation); parent != nil {
		description := &parent.head.Description
		category, life, orphan = s.categories.of(description), lifeOf(description), description.Slicing != slice.Slicing
		parent.Close()
	}

	if placement.Category != "" {
		var err error
		if category, err = s.categories.named(placement.Category); err != nil {
			return nil, err
		}
	} else if category != s.categories.fallback {
		placement.Category = category.path // as for the parent, default_stores does not apply
	}

	head := format.Head{Description: format.Description{
		IsSlice: true, Key: slice.key(), Size: slice.SliceLength(slice.Index), Category: []byte(category.path),
	}}

	if orphan {
		return s.inserter.newPassingWriter(head, category, false), nil
	}

	target, err := s.placer.chooseStore(category, placement, &head.Description, life)
	if err != nil {
		return nil, err
	}

	if target == nil && head.Description.Size > s.inserter.budget.ephemeralLimit() {
		return s.inserter.newPassingWriter(head, category, true), nil
	}

	return s.inserter.newFetchWriter(head, insertPlan{category: category, target: target}), nil
}

func (s *slicer) lookup(slice *Slice) (*Object, error) {
	if !slice.valid() {
		return nil, ErrNotFound
	}

	parent := s.openParent([]byte(slice.Parent), slice.Generation)
	if parent == nil {
		return nil, ErrNotFound
	}

	sameSlicing := parent.Slicing() == slice.Slicing
	parent.Close()

	if !sameSlicing {
		return nil, ErrNotFound
	}

	q := query{key: slice.key(), slice: true}
	q.cold = s.inserter.unread.take(s.memory.hash(q.key))

	object := s.loader.lookup(&q)
	if object == nil {
		return nil, ErrNotFound
	}

	s.migrator.noteHit(object, object.countHit())

	return object, nil
}

func (s *slicer) has(slice *Slice) bool {
	if !slice.valid() || !s.parents.inService(slice.Generation.Hash()) {
		return false
	}

	key := slice.key()

	return s.inBook(key) || s.inMemoryOnly(key)
}

// inBook reports whether a store in service has an object with a slice's key.
func (s *slicer) inBook(key []byte) bool {
	var scratch [2]book.Found

	return slices.ContainsFunc(s.books.all(), func(device *bookDevice) bool {
		current := device.current.Load()

		return current != nil && slices.ContainsFunc(current.Find(scratch[:0], key), func(found book.Found) bool {
			_, live := device.locate(found.Ref)

			return live
		})
	})
}

func (s *slicer) inMemoryOnly(key []byte) (found bool) {
	var scratch [2]memory.ID

	for _, id := range s.memory.Find(scratch[:0], s.memory.hash(key)) {
		found = found || s.memory.Mark(id).IsSlice() && s.memory.Entry(id).Book == 0
		s.memory.Unpin(id)
	}

	return found
}

func (s *slicer) removeGeneration(key []byte, generation Generation) {
	if generation == (Generation{}) {
		return
	}

	// The lookups find the parents in memory, and those that a book has yet to read after a start.
	for range MaxVariants {
		parent := s.loader.lookup(&query{key: key, generation: generation})
		if parent == nil {
			break
		}

		parent.drop()
		parent.Close()
	}

	// A refresh or a migration may have replaced the parent meanwhile, and a lookup cannot
	// find a parent whose store is offline. So go through the indexes too, while no parent moves.
	s.inserter.withKey(s.memory.hash(key), func() { s.invalidator.removeParent(key, generation.Hash()) })
}

// unreadSlices remembers the latest slices that were committed before any reader had read
// from them: those that a download fetches ahead. The first lookup of such a slice is not
// counted as a hit. Otherwise one long download would lift all its slices above tier 0, and
// flush the hot objects.
//
// It is a table of key hashes, in which a newer slice overwrites an older one.
type unreadSlices [4096]atomic.Uint64

func (u *unreadSlices) add(hash uint64) { u[hash%uint64(len(u))].Store(hash) }

// take forgets a slice, and reports whether it was in the table.
func (u *unreadSlices) take(hash uint64) bool {
	cell := &u[hash%uint64(len(u))]

	return cell.Load() == hash && cell.CompareAndSwap(hash, 0)
}
