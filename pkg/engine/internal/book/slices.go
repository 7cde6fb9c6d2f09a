package book

import (
	"iter"
	"runtime"
	"sync/atomic"

	"mse/pkg/counter"
	"mse/pkg/engine/internal/lineage"
	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// markTable has the lineage.Mark of each object, by first slot, and the set of the book's
// parents. It takes memory only for the pages of the table in which a parent or slice has been.
//
// Changes need the index's lock. Reading needs none.
type markTable struct {
	marks   *offheap.Table[atomic.Uint32]
	parents *lineage.Parents
	slices  atomic.Int64
}

func (t *markTable) get(first uint32) lineage.Mark {
	mark := lineage.Mark(t.marks.Items[first].Load())
	runtime.KeepAlive(t)

	return mark
}

// set changes an object's mark. A slice must be marked before it becomes live, and stay
// marked until it has ceased to be, so that a reader without the lock cannot mistake it.
func (t *markTable) set(first uint32, mark lineage.Mark) {
	old := t.get(first)
	if old == mark {
		return
	}

	t.marks.Items[first].Store(uint32(mark))

	if mark.IsParent() {
		t.parents.Add(mark.Generation())
	} else if mark.IsSlice() {
		t.slices.Add(1)
	}

	if old.IsParent() {
		t.parents.Remove(old.Generation())
	} else if old.IsSlice() {
		t.slices.Add(-1)
	}
}

// gauge returns the store's gauge that counts the object in a first slot.
func (t *markTable) gauge(first uint32, counters *counter.Store) *counter.Gauge {
	if t.get(first).IsSlice() {
		return &counters.Slices
	}

	return &counters.Objects
}

// Parents returns the set of the book's parents. After a start the set is complete only
// once the tags have been loaded, because a quickslot has no room for a parent's generation.
func (x *Index) Parents() *lineage.Parents { return x.table.marks.parents }

// Mark returns the mark of a live object. For a parent it is 0 until Parents has that parent.
func (x *Index) Mark(ref Ref) lineage.Mark { return x.table.marks.get(ref.Slot) }

// Slices yields each slice with the hash of its generation. It holds no lock while it yields.
func (x *Index) Slices() iter.Seq2[Ref, format.GenerationHash] {
	return func(yield func(Ref, format.GenerationHash) bool) {
		marks := x.table.marks

		for slot, end := uint32(0), x.End(); slot < end && marks.slices.Load() > 0; slot++ {
			if !marks.get(slot).IsSlice() {
				continue
			}

			// Read the mark again after the reference, since the slot may just have been reused.
			ref := x.table.ref(slot)
			if mark := marks.get(slot); ref.Sequence != 0 && mark.IsSlice() && !yield(ref, mark.Generation()) {
				break
			}
		}

		runtime.KeepAlive(x)
	}
}
