package cache

import (
	"cmp"
	"context"
	"time"

	"mse/internal/notstored"
	"mse/internal/observe"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/download"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/transcript"
	"mse/pkg/proxy/internal/watch"
)

// This file tells package watch what a transaction does. Its query has a subject only while an
// operator watches, and nothing here changes the course of a request.

var stepNames = [...]string{
	stepRecv: "recv", stepHash: "hash", stepLookup: "lookup", stepWait: "wait", stepHit: "hit", stepMiss: "miss",
	stepPass: "pass", stepPipe: "pipe", stepPurge: "purge", stepStale: "stale", stepDeliver: "deliver",
	stepSynth: "synth", stepTransmit: "transmit", stepRestart: "restart",
	stepBackendFetch: "backend_fetch", stepBackendResponse: "backend_response", stepBackendError: "backend_error", stepStore: "store",
}

// watchAs attaches a subject to the query. The subject is nil if nobody watches.
func (q *query) watchAs(subject *watch.Subject) {
	if q.subject = subject; subject != nil {
		q.client.Transcript = subject.Transcript
	}
}

// watchFor attaches a child of the parent's subject to the query, if the parent is watched.
func (q *query) watchFor(parent *query, kind observe.Kind) {
	if parent.subject != nil {
		q.watchAs(parent.subject.Child(kind, q.client.Request))
	}
}

func (q *query) noteStep(next step) {
	if q.client.Transcript != nil {
		q.client.Transcript.Note(observe.StepEvent, "", stepNames[next])
	}
}

// endWatch reports a client's request or an ESI include.
func (t *transaction) endWatch() {
	if t.subject == nil {
		return
	}

	var response transcript.Response
	if t.sentStatus != 0 {
		response = transcript.Response{Status: t.sentStatus, Header: t.Reply.Header, Length: t.Reply.Length}
	}

	result := transcript.Result{
		Key:       message.View(t.LookupKey),
		Outcome:   t.Outcome.String(),
		NotStored: t.whyNotStored(),
		Bytes:     t.sentBytes,
		Error:     errorText(cmp.Or(t.err, t.Synthetic.Cause)),
	}

	if t.Transcript != nil && t.Object != nil && result.NotStored == notstored.None {
		result.Object = describeUse(t.Object, t.stored.fate, t.now)
		result.Object.Hits = t.Hits

		// A confirmed object is still open with its former lifetime.
		if t.confirmed {
			result.Object.Lifetimes = lifetimesOf(&t.fetch.Treatment)
		}
	}

	t.subject.End(response, result, trafficOf(t.Outcome))
}

func trafficOf(outcome policy.Outcome) observe.Traffic {
	traffic := observe.Traffic{Requests: 1}

	switch outcome {
	case policy.Hit:
		traffic.Hits = 1
	case policy.Missed:
		traffic.Misses = 1
	case policy.Passed:
		traffic.Passes = 1
	}

	return traffic
}

// describeUse describes an open object. If a fill has written the object, only its fate knows the store.
func describeUse(object *engine.Object, fate *collapse.Fate, now time.Time) *observe.UsedObject {
	used := &observe.UsedObject{Lifetimes: lifetimesLeft(object.Lifetime(), now)}

	if fate == nil {
		used.Book, used.Store = object.Location()
	} else {
		ending, sealed := fate.Ending()
		used.Book, used.Store, used.Arriving = ending.Book, ending.Store, !sealed
	}

	return used
}

func lifetimesLeft(lifetime engine.Lifetime, now time.Time) observe.Lifetimes {
	return observe.Lifetimes{TTL: seconds(lifetime.Expires.Sub(now)), Grace: seconds(lifetime.Grace), Keep: seconds(lifetime.Keep)}
}

func lifetimesOf(treatment *policy.Treatment) observe.Lifetimes {
	return observe.Lifetimes{TTL: seconds(treatment.TTL), Grace: seconds(treatment.Grace), Keep: seconds(treatment.Keep)}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}

	return err.Error()
}

func seconds(duration time.Duration) float64 {
	return float64(duration.Milliseconds()) / 1000
}

// endWatch reports a fetch that has run in the background, once its body is stored or lost.
func (f *fetch) endWatch() {
	if f.subject == nil {
		return
	}

	subject, fate := f.subject, f.fate
	result := transcript.Result{Key: message.View(f.key), NotStored: f.Treatment.NotStored, Error: errorText(f.Err)}
	used := &observe.UsedObject{Lifetimes: lifetimesOf(&f.Treatment)}

	if f.result == refreshed {
		used.Book, used.Store = f.stale.object.Location()
	}

	f.cache.background.Go(func() {
		if fate != nil {
			<-fate.Sealed()

			ending, _ := fate.Ending()
			result.NotStored, used.Book, used.Store = ending.NotStored, ending.Book, ending.Store
		}

		if result.NotStored == notstored.None {
			result.Object = used
		}

		subject.End(transcript.Response{}, result, observe.Traffic{})
	})
}

// endWatchUnused reports a renewal that found nothing to do.
func (q *query) endWatchUnused() {
	if q.subject != nil {
		q.subject.End(transcript.Response{}, transcript.Result{Key: message.View(q.key)}, observe.Traffic{})
	}
}

// fetchFor sends a request to a backend on behalf of a subject, which may be nil.
func fetchFor(ctx context.Context, subject *watch.Subject, backends *backend.Set, request *backend.Request) (*backend.Response, error) {
	if subject == nil {
		return backends.Fetch(ctx, request)
	}

	began := time.Now()
	response, err := backends.Fetch(ctx, request)
	record := transcript.Fetch{Request: &request.Request, Wait: time.Since(began)}

	if err != nil {
		record.Backend, record.Error = cmp.Or(request.Backend, backends.DefaultID), err.Error()
	} else {
		record.Backend = response.Backend
		record.Response = transcript.Response{Status: response.Status, Header: response.Header, Length: response.Length}
		response.OnBody = subject.CountOriginBytes
	}

	subject.Transcript.NoteFetch(record)

	return response, err
}

// rangeFetcher returns the fetcher through which a download requests its ranges.
func (q *query) rangeFetcher() download.Fetcher {
	if q.subject == nil {
		return q.config.Backends
	}

	return watchedRanges{q.subject, q.config.Backends}
}

// watchedRanges reports each range as a transaction of its own, because it may outlive the request that wanted it.
type watchedRanges struct {
	parent   *watch.Subject
	backends *backend.Set
}

func (w watchedRanges) Fetch(ctx context.Context, request *backend.Request) (*backend.Response, error) {
	subject := w.parent.Child(observe.RangeFetch, &request.Request)

	response, err := fetchFor(ctx, subject, w.backends, request)
	subject.End(transcript.Response{}, transcript.Result{Key: request.Key, Error: errorText(err)}, observe.Traffic{})

	return response, err
}
