package cache

import (
	"cmp"
	"errors"
	"net/http"

	"mse/internal/notstored"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/semantics"
)

// This file works out why a response was not stored. It only reports, and decides nothing.
//
// A policy gives the reason for its own decisions: in Client.NotStored for a pass, and in
// Treatment.NotStored for a response. The machine adds the reasons that arise later. Each fetch is
// counted once: when it ends, or if it starts a fill, when the fill ends.

// whyBypassed returns the reason for a pass or a pipe.
func (t *transaction) whyBypassed() notstored.Reason {
	switch {
	case t.NotStored != notstored.None:
		return t.NotStored
	case t.HitForPass:
		return cmp.Or(t.cache.hitForMiss.Reason(t.markKey(), t.now), notstored.Rule)
	case t.lookups > maxLookups:
		return notstored.Superseded
	case t.forward == forwardRequest:
		return notstored.Encoding
	case t.forward == forwardPartial:
		return notstored.Status
	default:
		return notstored.Rule
	}
}

// whyNotStored returns the reason for the response that the transaction has sent, as far as that is known.
func (t *transaction) whyNotStored() notstored.Reason {
	if t.NotStored != notstored.None || t.stored.fate == nil {
		return t.NotStored
	}

	ending, _ := t.stored.fate.Ending()

	return ending.NotStored
}

// report counts a fetch that has ended, and leaves the reason in its treatment.
func (f *fetch) report() {
	if f.Treatment.NotStored = f.whyNotStored(); f.result != filling {
		f.cache.monitor.noteFetch(f.key, f.Treatment.NotStored, f.originStatus, f.stripe)
	}
}

func (f *fetch) whyNotStored() notstored.Reason {
	switch f.result {
	case failed, synthesized:
		return f.whyNoResponse()
	case overruled:
		return notstored.Rule
	case overtaken:
		return cmp.Or(f.Treatment.NotStored, notstored.Purged)
	case upgraded:
		return notstored.Upgrade
	case relayed:
		return f.whyRelayed()
	default:
		return f.Treatment.NotStored
	}
}

func (f *fetch) whyNoResponse() notstored.Reason {
	_, answered := f.Err.(badStatus)

	switch {
	case answered:
		return notstored.Status
	case f.Err == nil, f.Err == errAbandoned, f.Err == errTooManyRetries:
		return notstored.Rule
	case errors.Is(f.Err, backend.ErrUnwanted), errors.Is(f.Err, backend.ErrRequestBody), f.ctx.Err() != nil:
		return notstored.Abandoned
	default:
		return notstored.FetchFailed
	}
}

func (f *fetch) whyRelayed() notstored.Reason {
	treatment := &f.Treatment

	switch {
	case !f.Purpose.Stores():
		return f.Client.NotStored
	case f.mark != collapse.Unmarked && semantics.AnswersOneRequest(f.Response.Status):
		// The backend saw the client's range or conditions only because of the mark.
		return cmp.Or(f.cache.hitForMiss.Reason(f.markKey(), f.now), treatment.NotStored)
	case !treatment.Storable || treatment.NotStored != notstored.None:
		return cmp.Or(treatment.NotStored, notstored.Rule)
	case f.isKnownOversized():
		return notstored.TooLarge
	case f.Client.Request.Method == http.MethodHead || f.Request.Method == http.MethodHead:
		return notstored.Method
	default:
		// The only other case that isWorthStoring refuses is a partial response to a signed request.
		return notstored.Authorization
	}
}

// endingOf returns what became of an object, given the error from filling and committing it.
func endingOf(writer *engine.Writer, err error) (ending collapse.Ending) {
	if err == nil {
		ending.Book, ending.Store = writer.Location()
	} else {
		ending.NotStored = whyLost(writer, err)
	}

	return ending
}

func whyLost(writer *engine.Writer, err error) notstored.Reason {
	switch {
	case errors.Is(err, engine.ErrTooLarge):
		return notstored.TooLarge
	case errors.Is(err, engine.ErrAbandoned), errors.Is(err, backend.ErrUnwanted):
		return notstored.Abandoned
	case !errors.Is(err, engine.ErrNotStored):
		return notstored.CutOff
	case writer.Purged():
		return notstored.Purged
	case writer.Superseded():
		return notstored.Superseded
	default:
		return notstored.NoRoom
	}
}
