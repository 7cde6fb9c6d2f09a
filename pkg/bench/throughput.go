package bench

import (
	"time"

	"mse/internal/measure"
)

// Latency is the percentiles of a set of durations, in microseconds: P50, P99, P999 and Max.
type Latency = measure.Latency

// Throughput is how much was done in a stretch of time, and what it cost.
type Throughput struct {
	Seconds             float64 `json:"seconds"`
	Operations          int64   `json:"operations"`
	Bytes               int64   `json:"bytes"`
	OperationsPerSecond float64 `json:"operations_per_second"`
	BytesPerSecond      float64 `json:"bytes_per_second"`

	// ProcessorTime is that of the whole process, in microseconds an operation.
	ProcessorTime float64 `json:"cpu_us_per_operation"`

	Latency
}

// effort is the sums from which a Throughput is worked out.
type effort struct {
	operations, bytes  int64
	elapsed, processor time.Duration
	latencies          measure.Histogram
}

func newEffort() effort {
	return effort{latencies: measure.NewHistogram()}
}

func (e *effort) record(bytes int64, latency time.Duration) {
	e.operations++
	e.bytes += bytes
	e.latencies.Record(latency, 1)
}

// time adds how long some work takes, by the clock and of the processor.
func (e *effort) time(work func() error) error {
	start, processorStart := time.Now(), measure.ProcessorTime()
	err := work()

	e.elapsed += time.Since(start)
	e.processor += measure.ProcessorTime() - processorStart

	return err
}

func (e *effort) add(other *effort) {
	e.operations += other.operations
	e.bytes += other.bytes
	e.elapsed += other.elapsed
	e.processor += other.processor
	e.latencies.Add(other.latencies)
}

func (e *effort) throughput() Throughput {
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
