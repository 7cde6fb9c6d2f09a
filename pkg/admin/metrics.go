package admin

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"mse/pkg/counter"
)

const (
	metricPrefix = "mse_"
	maxScrapes   = 4 // at one time
)

var (
	subsystems = map[string]string{
		"MAIN":        "",
		"MSE4":        "engine_",
		"MSE4_MEM":    "memory_",
		"MSE4_BOOK":   "book_",
		"MSE4_BANJRN": "ban_journal_",
		"MSE4_STORE":  "store_",
		"MSE4_CAT":    "category_",
		"VBE":         "origin_",
	}

	// typePrefix matches the prefix by which Varnish gives a counter's type. Prometheus states the
	// type separately.
	typePrefix = regexp.MustCompile(`^[cgns]_`)

	infoMetric = prometheus.NewDesc(metricPrefix+"info",
		"Always 1; the labels give the version and the fingerprint of the books", []string{"version", "fingerprint"}, nil)
	backendMetric = prometheus.NewDesc(metricPrefix+"backend_healthy",
		"1 while the backend passes its health probe, or has none", []string{"backend"}, nil)
)

// MetricName returns a counter's name under /metrics, such as
// mse_store_checksum_failure_total for MSE4_STORE's c_checksum_failure. Counters that differ only
// in their label share a name. A bitmap has none, because it does not fit into a metric's float.
func MetricName(definition counter.Definition) string {
	if definition.Format == counter.Bitmap {
		return ""
	}

	name := metricPrefix + subsystems[definition.Family] + typePrefix.ReplaceAllString(definition.BaseName(), "")

	switch {
	case definition.Format == counter.Bytes && !strings.Contains(name, "bytes"):
		name += "_bytes"
	case definition.Format == counter.Duration:
		name += "_seconds"
	}

	if !definition.Gauge {
		name += "_total"
	}

	return name
}

// metricsHandler serves /metrics. It does not compress, which would take megabytes of the memory target.
func metricsHandler(node Node) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		nodeCollector{node},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)

	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, DisableCompression: true})
}

type nodeCollector struct {
	node Node
}

// Describe sends no descriptions, because the set of metrics depends on the devices.
func (nodeCollector) Describe(chan<- *prometheus.Desc) {}

func (c nodeCollector) Collect(metrics chan<- prometheus.Metric) {
	status := c.node.Status()
	metrics <- prometheus.MustNewConstMetric(infoMetric, prometheus.GaugeValue, 1, status.Version, status.Fingerprint)

	for _, backend := range status.Backends {
		healthy := 0.0
		if backend.Healthy {
			healthy = 1
		}

		metrics <- prometheus.MustNewConstMetric(backendMetric, prometheus.GaugeValue, healthy, backend.ID)
	}

	for _, sample := range c.node.Counters() {
		if sample.Format != counter.Bitmap {
			metrics <- metricOf(sample)
		}
	}

	for _, latency := range c.node.Latencies() {
		description := prometheus.NewDesc(metricPrefix+latency.Name, latency.Help, nil, labels("outcome", latency.Outcome, "backend", latency.Backend))
		metrics <- prometheus.MustNewConstHistogram(description, latency.Count, latency.Sum, latency.Buckets)
	}
}

func metricOf(sample counter.Sample) prometheus.Metric {
	kind := prometheus.CounterValue
	if sample.Gauge {
		kind = prometheus.GaugeValue
	}

	scope := labels("book", sample.Book, "store", sample.Store, "category", sample.Category, "backend", sample.Backend, sample.Label.Name, sample.Label.Value)
	description := prometheus.NewDesc(MetricName(sample.Definition), sample.Description, nil, scope)

	return prometheus.MustNewConstMetric(description, kind, float64(sample.Value))
}

// labels builds labels from alternating names and values. It leaves out a label whose value is empty.
func labels(pairs ...string) prometheus.Labels {
	set := prometheus.Labels{}

	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			set[pairs[i]] = pairs[i+1]
		}
	}

	return set
}
