package cache

import (
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/accesslog"
)

const maxWarningsPerSecond = 10

// account counts and logs a client's request.
func (x *exchange) account(target string, began time.Time, complete bool) {
	c := x.cache
	entry := accesslog.Entry{
		Request:  x.request,
		Target:   target,
		Began:    began,
		Duration: time.Since(began),
		Status:   x.sentStatus,
		Bytes:    x.sentBytes,
		Outcome:  x.outcome.String(),
		Complete: complete,
	}

	x.count()
	c.counters.ClientRequests.Add(x.stripe, 1)
	c.counters.BodyBytes.Add(x.stripe, x.sentBytes)
	c.requestLatency[x.outcome].Observe(x.stripe, entry.Duration)

	if x.policy.AccessLog != "" {
		c.accessLog.Add(x.stripe, x.policy.AccessLogFormat, &entry)
	}
}

func (x *exchange) count() {
	switch counters := x.cache.counters; x.outcome {
	case hit:
		counters.Hits.Add(x.stripe, 1)
	case miss:
		counters.Misses.Add(1)
	case pass:
		counters.Passes.Add(1)
	case synth:
		counters.Synthetic.Add(1)
	}
}

// Latencies returns how long requests and backends have taken.
func (c *Cache) Latencies() []counter.Distribution {
	var all []counter.Distribution

	for result := range outcomeCount {
		all = append(all, c.requestLatency[result].Read("request_duration_seconds",
			"Time from the head of a request to the end of its response", result.String()))
	}

	return append(all, c.backendLatency.Read("backend_response_seconds",
		"Time from a request to a backend to the head of its response", "response"))
}

// warn logs a fault of one request. An outage makes many, which the counters keep.
func (c *Cache) warn(text, url string, err error) {
	if second := time.Now().Unix(); c.warningSecond.Swap(second) != second {
		c.warnings.Store(0)
	}

	if c.warnings.Add(1) <= maxWarningsPerSecond && c.ctx.Err() == nil {
		c.logger.Warn(text, "url", url, "error", err)
	}
}

func (x *exchange) warn(text string, err error) {
	x.cache.warn(text, x.request.URL(), err)
}
