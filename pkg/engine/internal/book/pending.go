package book

import (
	"slices"
	"sync"
	"time"

	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// frame is the changes that go into one frame of the journal, so that a crash keeps
// all of them or none. It also has what must be done before and after that write.
type frame struct {
	changes  []byte
	written  []newPayload    // must be durable before the frame is written
	freed    []format.Extent // held until the frame is durable
	removed  []uint64        // the key hashes of the objects that the frame removes
	features format.Features // must be in the superblock before the frame is written
	begun    time.Time
	done     chan struct{} // closed once the frame is durable
}

func (f *frame) committed() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

// newPayload lists the objects of a frame that have new payload in one store.
type newPayload struct {
	store   *store.Store
	objects []Ref
}

// pendingBatch is the queue of changes that wait for a commit. The index and the ban
// list add to it, and the committer takes from it.
type pendingBatch struct {
	frameCapacity int          // bytes of changes that fit one frame
	begun         signals.Bell // rung when a frame is begun

	mu          sync.Mutex
	waiting     []*frame // not yet taken by the committer
	uncommitted []*frame // waiting or being committed; finished frames are dropped lazily
	last        *frame   // the newest frame, even if it has been taken
	lastLength  int      // of last.changes, which the committer clears
	changes     int      // in the waiting frames
	bytes       int      // in the waiting frames
}

func newPendingBatch(geometry format.Geometry) *pendingBatch {
	return &pendingBatch{frameCapacity: int(geometry.MaxFrameSize() - format.FrameHeaderSize), begun: signals.NewBell()}
}

// edit locks the batch until the editor is closed. So a commit takes all of an
// editor's changes or none of them.
func (p *pendingBatch) edit() batchEditor {
	p.mu.Lock()

	return batchEditor{p}
}

// submit adds a change that stands alone.
func (p *pendingBatch) submit(change format.Change) {
	editor := p.edit()
	defer editor.close()

	editor.add(&change)
}

// holdUntilNextCommit takes over the holds on extents, and has them released once all
// changes so far are durable.
func (p *pendingBatch) holdUntilNextCommit(extents []format.Extent) {
	editor := p.edit()
	defer editor.close()

	editor.keepTogether(0)
	p.last.freed = append(p.last.freed, extents...)
}

// take hands the waiting frames to the committer.
func (p *pendingBatch) take() []*frame {
	p.mu.Lock()
	defer p.mu.Unlock()

	frames := p.waiting
	p.waiting, p.changes, p.bytes = nil, 0, 0

	return frames
}

// newest returns the newest frame, or nil if there has been no change, and whether the
// committer has yet to take that frame.
func (p *pendingBatch) newest() (last *frame, waiting bool) {
	p.mu.Lock()
	defer p.mu.Unlock()

	return p.last, len(p.waiting) > 0
}

// size measures the waiting frames.
func (p *pendingBatch) size() (changes, bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()

	return p.changes, p.bytes
}

// anyWaiting reports whether a waiting frame matches.
func (p *pendingBatch) anyWaiting(matches func(*frame) bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()

	return slices.ContainsFunc(p.waiting, matches)
}

// removals returns the key hashes that the uncommitted frames of at least that age remove.
func (p *pendingBatch) removals(age time.Duration) (hashes []uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()

	for _, frame := range p.uncommitted {
		if !frame.committed() && time.Since(frame.begun) >= age {
			hashes = append(hashes, frame.removed...)
		}
	}

	return hashes
}

// batchEditor adds changes to a pending batch, whose lock it holds.
type batchEditor struct{ batch *pendingBatch }

func (e batchEditor) close() { e.batch.mu.Unlock() }

// keepTogether makes the next changes, up to that many bytes, share one frame.
func (e batchEditor) keepTogether(length int) {
	p := e.batch
	if len(p.waiting) > 0 && (len(p.last.changes) == 0 || len(p.last.changes)+length <= p.frameCapacity) {
		return
	}

	// Under a steady load a frame is as long as the previous one, so this saves regrowing it.
	p.last = &frame{changes: make([]byte, 0, p.lastLength), begun: time.Now(), done: make(chan struct{})}
	p.waiting = append(p.waiting, p.last)
	p.uncommitted = append(slices.DeleteFunc(p.uncommitted, (*frame).committed), p.last)
	p.begun.Ring()
}

func (e batchEditor) add(change *format.Change) {
	var scratch [format.MaxPutOverhead + format.SlotCapacity]byte

	encoded := change.Append(scratch[:0])
	e.keepTogether(len(encoded))

	p := e.batch
	p.last.changes = append(p.last.changes, encoded...)
	p.lastLength = len(p.last.changes)
	p.changes++
	p.bytes += len(encoded)
}

// noteFreed says that the change just added frees an extent, which is held.
func (e batchEditor) noteFreed(extent format.Extent) {
	e.batch.last.freed = append(e.batch.last.freed, extent)
}

// noteRemoved says that the changes just added remove an object.
func (e batchEditor) noteRemoved(keyHash uint64) {
	e.batch.last.removed = append(e.batch.last.removed, keyHash)
}

// noteFeatures says that the changes just added need feature flags.
func (e batchEditor) noteFeatures(features format.Features) { e.batch.last.features |= features }

// noteWritten says that the change just added points to new payload in a store.
func (e batchEditor) noteWritten(in *store.Store, object Ref) {
	last := e.batch.last

	index := slices.IndexFunc(last.written, func(payload newPayload) bool { return payload.store == in })
	if index < 0 {
		index = len(last.written)
		last.written = append(last.written, newPayload{store: in})
	}

	last.written[index].objects = append(last.written[index].objects, object)
}
