package book

import (
	"iter"
	"sync"

	"mse/pkg/engine/internal/lineage"
	"mse/pkg/format"
)

// Tagged yields the objects that carry any of the tags. It first waits until the tags of
// the recovered objects are loaded. It holds no lock while it yields.
func (b *Book) Tagged(tags [][]byte) iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		b.tagLoader.await(b.device.ReadsStalled().Done())
		b.searchTags(tags, yield)
	}
}

func (x *Index) searchTags(tags [][]byte, yield func(Ref) bool) {
	var refs []Ref

	for search := x.tags.Search(tags); !search.Done(); refs = refs[:0] {
		x.mu.RLock()
		search.Next(scanBatch, func(slot uint32) { refs = append(refs, x.table.ref(slot)) })
		x.mu.RUnlock()

		for _, ref := range refs {
			if !yield(ref) {
				return
			}
		}
	}
}

// addDescription indexes what a quickslot does not have: an object's tags, which must fit, and
// a parent's generation.
func (x *Index) addDescription(first uint32, description *format.Description) {
	x.tags.Add(first, description.Tags)
	x.table.marks.set(first, lineage.MarkOf(description))
}

// addLoadedTags indexes the tags of a recovered object. If they do not fit, it removes
// the object, because no purge by tag could find it.
func (x *Index) addLoadedTags(ref Ref, description *format.Description) {
	x.ifLive(ref, func(batch batchEditor, first uint32) {
		if !x.tags.HasRoom(description.Tags) {
			x.remove(batch, first)

			return
		}

		x.addDescription(first, description)
		x.makeSlots(batch, 0) // the tags may have taken the index over its memory limit
	})
}

// tagLoader reads the tags of the recovered objects into the index. Tags lie in the large
// slot table on the device, so serving does not wait for them. Only a purge by tag does.
// The generations of parents are read in the same way.
type tagLoader struct {
	index *Index
	done  chan struct{}

	mu     sync.Mutex
	unread []Ref // the objects whose tags are not in the index yet
}

func newTagLoader(index *Index, tagged []Ref) *tagLoader {
	return &tagLoader{index: index, done: make(chan struct{}), unread: tagged}
}

func (l *tagLoader) run(reader descriptionReader) {
	defer close(l.done)

	l.mu.Lock()
	tagged := l.unread
	l.mu.Unlock()

	for position, ref := range tagged {
		description, _, err := reader.read(ref)
		if reader.down.Err() != nil {
			return
		}

		l.mu.Lock()

		if err == nil {
			l.index.addLoadedTags(ref, &description)
		} else {
			l.index.Remove(ref) // no purge by tag could find it
		}

		if l.unread = tagged[position+1:]; len(l.unread) == 0 {
			l.unread = nil // lets the garbage collector free the list
		}

		l.mu.Unlock()
	}

	l.index.Parents().SetComplete()
}

// await returns once the index has the tags of every object. If reads stall first, it
// removes the objects whose tags are unknown, because the purge may cover them.
func (l *tagLoader) await(readsStalled <-chan struct{}) {
	select {
	case <-l.done:
		return
	case <-readsStalled:
	}

	l.mu.Lock()
	defer l.mu.Unlock()

	l.index.removeAll(l.unread)
	l.unread = nil
}
