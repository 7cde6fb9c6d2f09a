package engine

import (
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/format"
)

// newFetchWriter is newWriter for a body that comes from the origin. It puts the object on
// probation if the store waits for a second request, and this is the first.
//
// A parent is always stored. It is small, and the keys of its slices follow from it: without the
// parent, no slice would ever be asked for twice.
func (in *inserter) newFetchWriter(head format.Head, plan insertPlan) *Writer {
	w := in.newWriter(head, plan)

	switch {
	case plan.target == nil || !plan.target.device.waitsForSecondRequest() || head.Description.IsParent():
	case in.probation.repeats(w.probationKey()):
		w.plan.tier = admittedTier
		in.counters.engine.AdmittedOnMiss.Add(1)
	default:
		// The pages keep the size that suits the store, in case the store takes them after all.
		w.plan.awaited, w.plan.target, w.location = plan.target, nil, location{}
		in.counters.engine.FirstRequest.Add(1)
	}

	return w
}

func (w *Writer) probationKey() uint64 { return w.inserter.probation.keyOf(&w.head.Description) }

// hasHadFirstRequest reports whether a client has asked for a slice, so that its next lookup counts
// as a hit. On probation, a client that has joined but not yet read counts too. Otherwise the slice
// would need three requests to reach its store.
func (w *Writer) hasHadFirstRequest() bool {
	return w.wasRead() || w.plan.awaited != nil && w.joined() > 0
}

// isShared reports whether a second client has asked for the body.
func (w *Writer) isShared() bool { return w.joined() > 1 }

// reviewProbation is called as each page of a body fills. A body that is too large for memory
// passes through from its first page on, so that it evicts nothing in vain.
func (w *Writer) reviewProbation() {
	if w.plan.awaited == nil || w.passing {
		return
	}

	if w.tailStart == 0 || w.isShared() {
		w.admitIfRepeated(&w.head.Description)
	}

	if w.plan.awaited != nil && w.head.Description.Size > w.inserter.budget.ephemeralLimit() {
		w.passThrough(false)
	}
}

// admitIfRepeated ends the probation if another client has joined the fetch, or if the object
// replaces a version that an earlier request brought.
func (w *Writer) admitIfRepeated(description *format.Description) {
	awaited := w.plan.awaited
	if awaited == nil || w.passing || !w.isShared() && !w.inserter.hasVersionOf(description) {
		return
	}

	if awaited.Err() != nil || awaited.stalled() || awaited.Congested() {
		return
	}

	w.plan.target, w.plan.awaited, w.plan.tier = awaited, nil, admittedTier
	w.inserter.counters.engine.AdmittedOnMiss.Add(1)
	w.inMemory.Release()
	w.sumPages()

	w.mu.Lock()
	defer w.mu.Unlock()

	w.location = awaited.location()
}

// sumPages makes the checksums of the pages that were gathered while the body had no store.
func (w *Writer) sumPages() {
	cache, body := w.inserter.memory, &w.head.Description

	var (
		pieces [][]byte
		page   []byte
	)

	for number, id := range w.pages {
		cache.Pin(id)
		pieces, page = cache.AppendPieces(pieces[:0], id, 0, cache.Len(id)), page[:0]

		for _, piece := range pieces {
			page = append(page, piece...)
		}

		cache.Unpin(id)

		sum := body.PageChecksum(w.plan.target.book.UID, int64(number), page)
		w.sums = append(w.sums, sum[:]...)
	}
}

// hasVersionOf reports whether memory or a book has an object that a description would replace.
func (in *inserter) hasVersionOf(description *format.Description) (has bool) {
	var (
		nodes [4]memory.ID
		found [4]book.Found
		head  format.Head
	)

	for _, id := range in.memory.Peek(nodes[:0], in.memory.hash(description.Key)) {
		if in.memory.Entry(id).Head {
			in.memory.viewHead(id, &head)
			has = has || replaces(description, &head.Description)
		}

		in.memory.Unpin(id)
	}

	return has || slices.ContainsFunc(in.books.all(), func(device *bookDevice) bool {
		current := device.current.Load()

		return current != nil && slices.ContainsFunc(current.Find(found[:0], description.Key), func(old book.Found) bool {
			return old.ReplacedBy(current.VariantHash(description.Vary, description.Variant))
		})
	})
}
