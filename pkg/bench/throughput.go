package bench

import (
	"time"

	"mse/internal/measure"
)

// Latency is the percentiles of a set of durations, in microseconds: P50, P99, P999 and Max.
type Latency = measure.Latency

// Throughput is how much work was done in a period, and what it cost.
type Throughput struct {
	Seconds             float64 `json:"seconds"`
	Operations          int64   `json:"operations"`
	Bytes               int64   `json:"bytes"`
	OperationsPerSecond float64 `json:"operations_per_second"`
	BytesPerSecond      float64 `json:"bytes_per_second"`

	// ProcessorTime is the CPU time of the whole process, in microseconds per operation.
	ProcessorTime float64 `json:"cpu_us_per_operation"`

	Latency
}

// totals holds the sums from which a Throughput is computed.
type totals struct {
	operations, bytes  int64
	elapsed, processor time.Duration
	latencies          measure.Histogram
}

func newTotals() totals {
	return totals{latencies: measure.NewHistogram()}
}

func (e *totals) record(bytes int64, latency time.Duration) {
	e.operations++
	e.bytes += bytes
	e.latencies.Record(latency, 1)
}

// time runs work, and adds its wall-clock time and its CPU time.
func (e *totals) time(work func() error) error {
	start, processorStart := time.Now(), measure.ProcessorTime()
	err := work()

	e.elapsed += time.Since(start)
	e.processor += measure.ProcessorTime() - processorStart

	return err
}

func (e *totals) add(other *totals) {
	e.operations += other.operations
	e.bytes += other.bytes
	e.elapsed += other.elapsed
	e.processor += other.processor
	e.latencies.Add(other.latencies)
}

func (e *totals) throughput() Throughput {
	return Throughput{
		Seconds:             e.elapsed.Seconds(),
		Operations:          e.operations,
		Bytes:               e.bytes,
		OperationsPerSecond: measure.Ratio(e.operations, e.elapsed.Seconds()),
		BytesPerSecond:      measure.Ratio(e.bytes, e.elapsed.Seconds()),
		ProcessorTime:       measure.Ratio(measure.Microseconds(e.processor), e.operations),
		Latency:             e.latencies.Latency(),
	}
}
