package backend

import (
	"slices"
	"sync/atomic"

	"mse/internal/core"
	"mse/pkg/conf"
	"mse/pkg/counter"
)

// record is the part of a server that survives a reload: its counters, and whether it is drained. The
// servers that have one id in successive Sets share a record, so a fetch that outlives its Set still counts.
type record struct {
	counter.Backend
	latency counter.Histogram

	probed atomic.Bool // Probes has a result
}

// inheritRecords gives each server the record that its id had before a reload.
func (s *Set) inheritRecords(previous *Set) {
	for _, origin := range s.servers {
		if old := previous.server(origin.settings.ID); old != nil {
			origin.record = old.record
		}
	}
}

// server returns the server with an id, or nil. The id of a group names no server.
func (s *Set) server(id string) *server {
	if choices := s.groups[id]; choices != nil && choices.members[0].settings.ID == id {
		return choices.members[0]
	}

	return nil
}

func (r *record) isDrained() bool {
	return r.Drained.Load() != 0
}

// noteProbe adds a probe's result to the history.
func (r *record) noteProbe(err error) {
	history := r.Probes.Load() << 1
	if err == nil {
		history |= 1
	}

	r.Probes.Store(history)
	r.probed.Store(true)
}

// meter counts one fetch for its server. The zero meter counts nothing, as suits a probe.
type meter struct {
	record *record
	stripe counter.Stripe
}

// startMeter counts a fetch as active until stop.
func (r *record) startMeter() meter {
	m := meter{r, counter.Stripe(core.Hint())}
	r.Active.Add(m.stripe, 1)

	return m
}

// stop may be called again.
func (m *meter) stop() {
	if m.record != nil {
		m.record.Active.Add(m.stripe, -1)
		m.record = nil
	}
}

func (m meter) requestHead(bytes int) {
	if m.record != nil {
		m.record.Requests.Add(m.stripe, 1)
		m.record.RequestHeadBytes.Add(m.stripe, int64(bytes))
	}
}

func (m meter) requestBody(bytes int) {
	if m.record != nil {
		m.record.RequestBodyBytes.Add(m.stripe, int64(bytes))
	}
}

func (m meter) responseHead(bytes int) {
	if m.record != nil {
		m.record.ResponseHeadBytes.Add(m.stripe, int64(bytes))
	}
}

func (m meter) response(final *Response) {
	if m.record != nil {
		m.record.Responses.Add(m.stripe, final.Status)
		m.record.latency.Observe(m.stripe, final.Received.Sub(final.Sent))
	}
}

func (m meter) responseBody(bytes int) {
	if m.record != nil && bytes > 0 {
		m.record.ResponseBodyBytes.Add(m.stripe, int64(bytes))
	}
}

// State is what an operator sees of a server.
type State struct {
	Settings conf.Backend
	Healthy  bool // false only while it fails its probe
	Drained  bool
	Fetches  int // in progress
}

// States returns the state of each server.
func (s *Set) States() []State {
	var states []State

	for _, origin := range s.servers {
		states = append(states, State{
			Settings: origin.settings,
			Healthy:  !origin.sick.Load(),
			Drained:  origin.record.isDrained(),
			Fetches:  int(origin.record.Active.Load()),
		})
	}

	return states
}

// Counters samples the counters of each server.
func (s *Set) Counters() []counter.Sample {
	var all []counter.Sample

	for _, origin := range s.servers {
		samples := counter.Read(&origin.record.Backend, counter.Scope{Backend: origin.settings.ID})

		// Collectors take a history without a good result for a backend that is down.
		if hasProbe := origin.window != nil || origin.settings.Probe != nil; !hasProbe || !origin.record.probed.Load() {
			samples = slices.DeleteFunc(samples, func(sample counter.Sample) bool { return sample.Format == counter.Bitmap })
		}

		all = append(all, samples...)
	}

	return all
}

// Latencies returns how long each server has taken to respond.
func (s *Set) Latencies() []counter.Distribution {
	var all []counter.Distribution

	for _, origin := range s.servers {
		latency := origin.record.latency.Read("origin_response_seconds", "Time from a request to this backend to the head of its response", "")
		latency.Backend = origin.settings.ID
		all = append(all, latency)
	}

	return all
}
