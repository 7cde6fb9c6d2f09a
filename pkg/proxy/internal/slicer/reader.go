package slicer

import (
	"context"
	"errors"
	"io"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/download"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

const (
	// A reader's window starts at firstWindow slices, and grows by one for every slicesPerStep that it
	// reads in a row, up to readAhead bytes. It grows slowly because a player asks for the rest of a
	// film and soon hangs up, and because the first megabytes may only have filled the socket's buffers.
	firstWindow   = 2
	slicesPerStep = 8
	readAhead     = 8 << 20

	// maxTries bounds how often one slice is opened for one call of Pieces.
	maxTries = 3
)

// Origin tells a reader where the missing slices can be had.
type Origin interface {
	Source() (*download.Source, error)
}

// Reader is the body of a sliced object, for one response. It belongs to one goroutine.
type Reader struct {
	slicer *Slicer
	object Object
	origin Origin
	source *download.Source // nil until a slice is missing

	current  *engine.Object // the slice at demand.position, once it is open
	scanned  int64          // the slices ahead are known to be stored or asked for, up to here
	runStart int64          // the slice from which it has read without a jump
	started  bool

	// crowded means that a slice which was fetched ahead was evicted before it was read.
	// The reader then fetches nothing ahead, so that no byte is fetched over and over.
	crowded bool

	generation *generation // nil until a slice is missing
	demand     demand
}

// NewReader returns a reader, which the caller must close.
func (s *Slicer) NewReader(object Object, origin Origin) *Reader {
	// Pulls outlive the reader, and so the open parent that these strings may point into.
	placement := &object.Placement
	object.Key, placement.Stores = strings.Clone(object.Key), strings.Clone(placement.Stores)
	placement.Weighting = conf.StoreSelect(strings.Clone(string(placement.Weighting)))

	return &Reader{slicer: s, object: object, origin: origin}
}

// Adopt takes over the response that revealed the object, and stores the whole slices of the part that it carries.
func (r *Reader) Adopt(source *download.Source, body *download.Body, part semantics.Range) {
	first, end := r.object.slicesUpTo(part.Start), part.End/r.object.SliceSize
	if part.End == r.object.Size {
		end = r.object.slicesUpTo(part.End)
	}

	if r.source = source; first >= end {
		body.Close()
		return
	}

	body.SkipTo(first * r.object.SliceSize)
	r.moveTo(first, end)

	g := r.join()
	p := r.newPull(first, end)
	p.body = body
	g.mutex.Unlock()

	body.YieldWhen(p.isUnwanted)
	p.start()
}

// Pieces makes a Reader a delivery.Body. Besides the errors of a backend it may
// return download.ErrChanged or a download.StatusError.
func (r *Reader) Pieces(ctx context.Context, into [][]byte, offset, end int64) (pieces [][]byte, err error) {
	if end == message.UnknownLength || end > r.object.Size {
		end = r.object.Size
	}

	if offset >= end {
		return into, io.EOF
	}

	index := offset / r.object.SliceSize
	slice := r.object.span(index, index+1)

	for range maxTries {
		if r.current == nil || r.demand.position != index {
			if err := r.open(ctx, index, r.object.slicesUpTo(end)); err != nil {
				return into, err
			}
		}

		pieces, err = r.current.Pieces(ctx, into, offset-slice.Start, min(end, slice.End)-slice.Start)
		if !errors.Is(err, engine.ErrDamaged) && !errors.Is(err, engine.ErrAborted) {
			break
		}

		// The slice is lost, or its pull has failed. It is missing now, like any other.
		r.closeSlice()
	}

	return pieces, err
}

func (r *Reader) open(ctx context.Context, index, end int64) (err error) {
	r.closeSlice()
	r.moveTo(index, end)

	if r.current, err = r.slicer.Engine.LookupSlice(r.object.slice(index)); err != nil {
		r.current, err = r.awaitSlice(ctx)
	}

	if g := r.generation; g != nil {
		g.mutex.Lock()
		r.takeBackRequest()
		g.mutex.Unlock()
	}

	if err == nil {
		r.fetchAhead()
	}

	return err
}

// moveTo tells the pulls that the reader now lacks a slice, and wants the slices up to end.
func (r *Reader) moveTo(index, end int64) {
	if g := r.generation; g != nil {
		g.mutex.Lock()
		defer g.mutex.Unlock()
		defer g.wake()
	}

	d := &r.demand

	switch {
	case r.started && index == d.position:
	case r.started && index == d.position+1:
		r.takeBackRequest()
		d.window, d.failure = min(firstWindow+(index-r.runStart)/slicesPerStep, max(readAhead/r.object.SliceSize, firstWindow)), nil
	default:
		r.takeBackRequest()
		d.window, d.failure, d.fetchedTo, r.scanned = firstWindow, nil, 0, 0
		r.runStart = index
	}

	if r.crowded {
		d.window = 1
	}

	r.started, d.position, d.end, d.lacking = true, index, end, d.handed == nil
}

// takeBackRequest says that the reader no longer lacks its slice. The generation's mutex is held.
func (r *Reader) takeBackRequest() {
	if r.demand.lacking = false; r.demand.handed != nil {
		r.demand.handed.Close()
		r.demand.handed = nil
	}
}

// join enters the reader in its generation, and returns that with its mutex held.
func (r *Reader) join() *generation {
	if r.generation != nil {
		r.generation.mutex.Lock()
		return r.generation
	}

	r.generation = r.slicer.generations.use(r.object.Generation)
	r.generation.mutex.Lock()
	r.generation.demands = append(r.generation.demands, &r.demand)

	// A pull may be pausing at the very slice that this reader lacks.
	r.generation.wake()

	return r.generation
}

// awaitSlice gets the slice that the reader lacks from a pull, which it starts if there is none.
func (r *Reader) awaitSlice(ctx context.Context) (*engine.Object, error) {
	g, d := r.join(), &r.demand
	defer g.mutex.Unlock()

	for {
		p := g.pullFor(d.position)

		switch object := d.handed; {
		case object != nil:
			d.handed = nil
			return object, nil
		case d.failure != nil:
			return nil, d.failure
		case p == nil:
			g.mutex.Unlock()
			object, err := r.lookUpOrPull()
			g.mutex.Lock()

			if object != nil || err != nil {
				return object, err
			}

			continue
		case p.next == d.position && p.writer != nil:
			// This fails if the slice has just been committed, or is passing through to other readers.
			if object, err := p.writer.Open(); err == nil {
				return object, nil
			}
		}

		if err := g.await(ctx); err != nil {
			return nil, err
		}
	}
}

// lookUpOrPull returns the lacking slice if a pull has stored it meanwhile, and otherwise starts a pull.
func (r *Reader) lookUpOrPull() (*engine.Object, error) {
	index := r.demand.position

	if object, err := r.slicer.Engine.LookupSlice(r.object.slice(index)); err == nil {
		return object, nil
	}

	return nil, r.startPull(index, index)
}

// fetchAhead starts a pull for the first gap in the reader's window, unless one is on its way there.
func (r *Reader) fetchAhead() {
	d := &r.demand

	for r.scanned = max(r.scanned, d.position+1); r.scanned < min(d.position+d.window, d.end); r.scanned++ {
		if !r.slicer.Engine.HasSlice(r.object.slice(r.scanned)) {
			// A failure shows again when the reader gets there.
			_ = r.startPull(d.position, r.scanned)
			return
		}
	}
}

// startPull asks the origin for the run of missing slices that begins with first,
// unless a pull that is now between from and first will reach it.
func (r *Reader) startPull(from, first int64) (err error) {
	g, d := r.join(), &r.demand
	needless := r.isNeedless(from, first)
	g.mutex.Unlock()

	if needless {
		return nil
	}

	if r.source == nil {
		if r.source, err = r.origin.Source(); err != nil {
			return err
		}
	}

	end := r.endOfGap(first)

	g.mutex.Lock()

	if r.isNeedless(from, first) {
		g.mutex.Unlock()
		return nil
	}

	if first < d.fetchedTo {
		r.crowded, d.window = true, 1
	}

	p := r.newPull(first, end)
	g.mutex.Unlock()

	p.start()

	return nil
}

// isNeedless reports whether the reader need not start a pull now. The generation's mutex is held.
func (r *Reader) isNeedless(from, first int64) bool {
	g, d := r.generation, &r.demand
	if first == d.position {
		return d.handed != nil || g.pullFor(first) != nil
	}

	return first >= g.limit(d) || g.isOnItsWay(from, first) || r.slicer.Engine.HasSlice(r.object.slice(first))
}

// endOfGap returns the first stored slice after first, or the end of what the reader wants.
// Beyond maxScan it assumes that all are missing: a pull stops by itself at a stored slice.
func (r *Reader) endOfGap(first int64) int64 {
	for index := first + 1; index < min(r.demand.end, first+maxScan); index++ {
		if r.slicer.Engine.HasSlice(r.object.slice(index)) {
			return index
		}
	}

	return r.demand.end
}

// newPull enters a pull in the generation, whose mutex is held. It ends where another pull is at work.
func (r *Reader) newPull(first, end int64) *pull {
	g := r.generation

	for _, other := range g.pulls {
		if other.next > first && other.writer != nil {
			end = min(end, other.next)
		}
	}

	p := &pull{slicer: r.slicer, object: r.object, generation: g, starter: &r.demand, source: r.source, next: first, end: end}
	g.pulls = append(g.pulls, p)

	return p
}

func (r *Reader) closeSlice() {
	if r.current != nil {
		r.current.Close()
		r.current = nil
	}
}

// Close ends the reader. A pull that no other reader wants stops after the slice that it is writing.
func (r *Reader) Close() {
	r.closeSlice()

	if g := r.generation; g != nil {
		g.mutex.Lock()
		r.takeBackRequest()
		g.demands = remove(g.demands, &r.demand)
		g.wake()
		g.mutex.Unlock()

		r.slicer.generations.release(r.object.Generation)
		r.generation = nil
	}
}
