package cache

import (
	"errors"
	"net/http"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// store writes a response to the engine and delivers it from there, so that
// the speed of no client holds up the others. If it reports false, it has left
// the response as it was.
func (x *exchange) store(ticket engine.Ticket, plan *plan, response *backend.Response) (handled bool, err error) {
	c, decision := x.cache, &x.rules.Decision
	description := x.describe(plan)

	size := response.Length
	if plan.traits.Has(meta.Packed) {
		size = message.UnknownLength
	}

	placement := engine.Placement{Category: decision.Category, Stores: decision.Stores, Weighting: decision.Weighting}

	turn := c.fills.enter(size)
	defer turn.leave()

	writer, err := c.engine.Create(ticket, description, placement, size)
	if errors.Is(err, engine.ErrNoCategory) || errors.Is(err, engine.ErrNoStore) {
		response.Close()
		return true, x.overrule(statusError{http.StatusServiceUnavailable, err})
	} else if err != nil {
		plan.tooLarge = errors.Is(err, engine.ErrTooLarge)
		return false, nil
	}

	object, err := writer.Open()
	if err != nil {
		writer.Abort()
		return false, nil
	}

	c.uncacheable.put(x.markKey(), plan.mark(), x.now)
	c.hosts.note(x.request.Host)

	if plan.mark() != unmarked {
		x.abandonFlight(nil)
	}

	job := &fill{cache: c, key: description.Key, response: response, writer: writer, turn: turn, pack: plan.traits.Has(meta.Packed)}
	done := x.startFill(job, &description)

	x.replyWithPlan(plan, object.Size(), true)
	x.reply.useObject(x, object)
	x.reply.settled = done

	if x.isUnreadable() {
		// A body that is too large to store would wait for this reader.
		object.Close()
		return true, x.pass(forwardRequest)
	}
	defer object.Close()

	return true, x.deliver()
}

// fill copies a body from a backend to the engine.
type fill struct {
	cache    *Cache
	key      string
	response *backend.Response
	writer   *engine.Writer
	turn     *turn
	pack     bool
	flight   *flight // may be nil
	done     chan struct{}
}

// startFill returns a channel that is closed when the object is stored or lost.
func (x *exchange) startFill(f *fill, description *engine.Description) <-chan struct{} {
	if f.flight, x.flight = x.flight, nil; f.flight != nil {
		f.done = f.flight.done
		x.cache.flights.share(f.flight, f.writer, description)
	} else {
		f.done = make(chan struct{})
	}

	// A small body needs no goroutine of its own.
	if f.response.HasArrived() {
		f.run()
	} else {
		x.cache.background.Go(f.run)
	}

	return f.done
}

// Read reads from the backend.
func (f *fill) Read(into []byte) (int, error) {
	f.turn.outside.Store(true)
	defer f.turn.outside.Store(false)

	return f.response.Read(into)
}

func (f *fill) run() {
	defer close(f.done)
	defer f.turn.outside.Store(true)

	var err error
	if f.pack {
		err = f.packBody()
	} else {
		_, err = f.writer.ReadFrom(f)
	}

	f.response.Close()

	if err == nil {
		// If it is not stored, its readers have the whole body all the same.
		_ = f.writer.Commit()
	}

	if f.flight != nil {
		f.cache.flights.remove(f.flight)
	}

	if err != nil && !errors.Is(err, engine.ErrAbandoned) {
		f.cache.counters.FetchFailures.Add(1)
		f.cache.warn("the backend did not finish a body", f.key, err)
	}

	f.writer.Abort()
}
