package slicer

import (
	"errors"
	"io"
	"net/http"
	"slices"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/download"
)

// pull is one request for a run of slices, and the goroutine that stores them.
type pull struct {
	slicer     *Slicer
	object     Object
	generation *generation
	starter    *demand // the reader whose request, with its credentials, the pull repeats

	source *download.Source
	body   *download.Body // nil until the origin has answered

	// rangeIgnored means that the origin sent the body from its start, to reach a later slice.
	rangeIgnored bool

	// The generation's mutex guards these.
	next, end int64          // the slices that are still to be stored
	writer    *engine.Writer // not nil while the slice next is being written
}

// start runs the pull, which its starter has entered in the generation.
func (p *pull) start() {
	p.slicer.generations.use(p.object.Generation)
	p.slicer.Background.Go(func() { p.finish(p.run()) })
}

func (p *pull) run() (err error) {
	if p.body == nil {
		if p.body, err = p.source.Open(p.slicer.Context, p.object.span(p.next, p.end), p.isUnwanted); err != nil {
			return err
		}

		p.rangeIgnored = p.next > 0 && p.body.IsFromStart()
	}

	defer p.body.Close()

	// The first slice has been asked for, so it is stored even if its reader has left.
	for more := true; more; more = p.awaitInterest() {
		if err := p.storeSlice(); err != nil {
			return err
		}
	}

	return nil
}

// isUnwanted lets a request that needs a backend connection take this pull's, if the readers
// have left or are so slow that the pull is pausing.
func (p *pull) isUnwanted() bool {
	p.generation.mutex.Lock()
	defer p.generation.mutex.Unlock()

	return !p.generation.isInWindow(p.next)
}

func (p *pull) storeSlice() error {
	writer, err := p.slicer.Engine.CreateSlice(p.object.slice(p.next), p.object.Placement)
	if err != nil {
		return err
	}
	defer writer.Abort()

	p.share(writer)

	part := p.object.span(p.next, p.next+1)
	if _, err := writer.ReadFrom(io.LimitReader(p.body, part.End-part.Start)); err != nil {
		return err
	}

	p.slicer.Counters.SlicesFetched.Add(1)
	p.advance(writer.Commit() == nil)

	return nil
}

// share lets readers stream the slice that is about to be written.
func (p *pull) share(writer *engine.Writer) {
	g := p.generation

	g.mutex.Lock()
	defer g.mutex.Unlock()

	p.writer = writer

	for _, d := range g.demands {
		if d.position == p.next && d.lacking {
			// Nothing has been written, so it cannot be too late to open it.
			d.handed, _ = writer.Open()
			d.lacking = d.handed == nil
		}
	}

	g.wake()
}

func (p *pull) advance(kept bool) {
	g := p.generation

	g.mutex.Lock()
	defer g.mutex.Unlock()

	for _, d := range g.demands {
		if d.position < p.next && p.next < g.limit(d) && kept {
			d.fetchedTo = p.next + 1
		}
	}

	p.next, p.writer, g.unkept = p.next+1, nil, !kept
	g.wake()
}

// awaitInterest waits until a reader wants the next slice, and reports false if none will.
func (p *pull) awaitInterest() bool {
	g := p.generation

	g.mutex.Lock()
	defer g.mutex.Unlock()

	for p.next < p.end && !slices.ContainsFunc(g.pulls, p.isAtSameSlice) {
		interest := g.interestIn(p.next)
		if interest == unwanted || p.slicer.Engine.HasSlice(p.object.slice(p.next)) {
			break
		}

		if interest == now {
			return true
		}

		if g.await(p.slicer.Context) != nil {
			break
		}
	}

	// It leaves under the same lock, so that no reader waits for it, and no other pull gives way to it.
	g.pulls = remove(g.pulls, p)
	g.wake()

	return false
}

func (p *pull) isAtSameSlice(other *pull) bool {
	return other != p && other.next == p.next && other.next < other.end
}

func (p *pull) finish(err error) {
	s, g := p.slicer, p.generation

	// A pull that was of no more use has not failed. A reader that comes just now starts another.
	if errors.Is(err, engine.ErrAbandoned) || errors.Is(err, backend.ErrUnwanted) {
		err = nil
	}

	// Without ranges each further gap would cost all the bytes before it. The next miss stores the object whole.
	changed := errors.Is(err, download.ErrChanged)
	if changed || p.rangeIgnored && p.next < p.object.Slices() {
		s.Engine.RemoveGeneration(p.object.Key, p.object.Generation)
	}

	if err != nil && !changed {
		s.Counters.FetchFailures.Add(1)
		s.Warn("cannot fetch a slice", p.object.Key, err)
	}

	g.mutex.Lock()

	g.pulls = remove(g.pulls, p)

	// If each waiting reader tried for itself, the last would wait for the timeouts of all the others.
	for _, d := range g.demands {
		if err != nil && d.position == p.next && (d == p.starter || concernsAll(err)) {
			d.failure = err
		}
	}

	g.wake()
	g.mutex.Unlock()

	s.generations.release(p.object.Generation)
}

// concernsAll reports whether a pull would have failed with any reader's credentials.
func concernsAll(err error) bool {
	var status download.StatusError
	if errors.As(err, &status) {
		return status >= http.StatusInternalServerError
	}

	return !errors.Is(err, download.ErrChanged)
}
