package cache

import (
	"log/slog"
	"sync/atomic"
	"time"

	"mse/internal/notstored"
	"mse/pkg/counter"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/policy"
)

// maxWarningsPerSecond keeps an outage from flooding the log. The counters miss nothing.
const maxWarningsPerSecond = 10

// monitor tells the operator what happens: in counters, histograms and logs.
type monitor struct {
	*counter.HTTP
	accessLog *accesslog.Log
	logger    *slog.Logger

	history notstored.History

	// These stand in for counters of HTTP that are not striped. See Cache.UpdateCounters.
	misses, passes counter.Striped

	requestLatency [policy.OutcomeCount]counter.Histogram
	backendLatency counter.Histogram

	silenced      atomic.Bool // the cache is stopping, which makes fetches fail
	warningSecond atomic.Int64
	warnings      atomic.Int64 // within that second
}

// record counts and logs a client's request that has ended.
func (m *monitor) record(entry *accesslog.Entry, outcome policy.Outcome, config *Config, stripe counter.Stripe) {
	entry.Duration, entry.Outcome = time.Since(entry.Began), outcome.String()

	m.countOutcome(outcome, stripe)
	m.ClientRequests.Add(stripe, 1)
	m.BodyBytes.Add(stripe, entry.Bytes)
	m.requestLatency[outcome].Observe(stripe, entry.Duration)

	// A request whose client left early has no response.
	if entry.Status != 0 {
		m.Responses.Add(stripe, entry.Status)
	}

	if config.AccessLog != "" {
		m.accessLog.Add(stripe, config.AccessLogFormat, entry)
	}
}

// countOutcome counts a request or an ESI include.
func (m *monitor) countOutcome(outcome policy.Outcome, stripe counter.Stripe) {
	switch outcome {
	case policy.Hit:
		m.Hits.Add(stripe, 1)
	case policy.Missed:
		m.misses.Add(stripe, 1)
	case policy.Passed:
		m.passes.Add(stripe, 1)
	case policy.Synthesized:
		m.Synthetic.Add(1)
	}
}

// noteFetch counts and remembers what became of a backend's response. The status is 0 if there was none.
func (m *monitor) noteFetch(key []byte, reason notstored.Reason, status int, stripe counter.Stripe) {
	if reason != notstored.None {
		m.NotStored[reason].Add(stripe, 1)
	}

	m.history.Note(key, reason, status, time.Now())
}

// policyFailure counts a step that returned policy.Fail, and returns the error to answer with.
func (m *monitor) policyFailure(client *policy.Client) error {
	m.RuleFailures.Add(1)

	return policy.Unavailable(client.Fault)
}

func (m *monitor) latencies() []counter.Distribution {
	var all []counter.Distribution

	for outcome := range policy.OutcomeCount {
		all = append(all, m.requestLatency[outcome].Read("request_duration_seconds",
			"Time from the head of a request to the end of its response", outcome.String()))
	}

	return append(all, m.backendLatency.Read("backend_response_seconds",
		"Time from a request to a backend to the head of its response", "response"))
}

// warn logs a fault of one request.
func (m *monitor) warn(text, url string, err error) {
	if second := time.Now().Unix(); m.warningSecond.Swap(second) != second {
		m.warnings.Store(0)
	}

	if m.warnings.Add(1) <= maxWarningsPerSecond && !m.silenced.Load() {
		m.logger.Warn(text, "url", url, "error", err)
	}
}
