package engine

import (
	"slices"
	"sync"

	"mse/pkg/format"
)

const generationLocks = 64

// parentIndex answers, without I/O, whether a generation has a parent anywhere.
type parentIndex struct {
	memory *memoryCache
	books  bookList

	// A generation's lock makes an answer hold across the books and memory. The insert of a parent
	// holds it exclusively, because it removes the old parent from one place before it adds the new
	// one to another. The insert of a slice shares it, from its check for a parent until the
	// slice is in the index, so that the orphan collector cannot miss the slice.
	locks [generationLocks]sync.RWMutex
}

func (p *parentIndex) lockOf(generation format.GenerationHash) *sync.RWMutex {
	return &p.locks[generation%generationLocks]
}

// inService reports whether memory or a book in service may have a parent of the generation.
func (p *parentIndex) inService(generation format.GenerationHash) bool {
	p.lockOf(generation).RLock()
	defer p.lockOf(generation).RUnlock()

	return p.inServiceLocked(generation)
}

func (p *parentIndex) inServiceLocked(generation format.GenerationHash) bool {
	return p.memory.Parents.Has(generation) || slices.ContainsFunc(p.books.all(), func(device *bookDevice) bool {
		current := device.current.Load()

		return current != nil && (!current.Parents().Complete() || current.Parents().Has(generation))
	})
}

// absent reports whether no parent of the generation is known, not even in a book that has
// gone offline. certain is false if some book's parents are unknown.
func (p *parentIndex) absent(generation format.GenerationHash) (absent, certain bool) {
	p.lockOf(generation).Lock()
	defer p.lockOf(generation).Unlock()

	absent, certain = !p.memory.Parents.Has(generation), true

	for _, device := range p.books.all() {
		parents := device.parents.Load()
		certain = certain && parents.Complete()
		absent = absent && (parents == nil || !parents.Has(generation))
	}

	return absent, certain
}

// guardInsert runs the insert of an object under the lock that its kind needs. It does not
// run the insert of a slice that has no parent.
func (p *parentIndex) guardInsert(description *format.Description, insert func()) {
	switch {
	case description.IsParent():
		lock := p.lockOf(description.Slicing.Generation.Hash())
		lock.Lock()
		defer lock.Unlock()
	case description.IsSlice:
		lock := p.lockOf(description.SliceOf())
		lock.RLock()
		defer lock.RUnlock()

		if !p.inServiceLocked(description.SliceOf()) {
			return
		}
	}

	insert()
}
