package bench

import (
	"context"
	"strings"

	"mse/pkg/bench/internal/measure"
	"mse/pkg/engine"
	"mse/pkg/engine/inspect"
)

// gauges is the engine's counters that the benchmarks go by.
type gauges struct {
	storeObjects, storeUsed int64
	payload                 int64

	// These only rise while the engine is open.
	storeWritten, bookWritten int64
	storeReads                int64
	unpersisted               int64
}

func (t *testbed) gauges() gauges {
	var g gauges

	fields := map[string]*int64{
		"MSE4_STORE.g_objects":                 &g.storeObjects,
		"MSE4_STORE.g_bytes_used":              &g.storeUsed,
		"MSE4_STORE.c_io_finished_bytes_write": &g.storeWritten,
		"MSE4_STORE.c_io_finished_read":        &g.storeReads,
		"MSE4_BOOK.c_bytes_written":            &g.bookWritten,
		"MSE4_MEM.g_bytes":                     &g.payload,
	}

	for _, sample := range t.engine.Counters() {
		if field := fields[sample.Family+"."+sample.Name]; field != nil {
			*field += sample.Value
		}

		if strings.HasPrefix(sample.Name, "c_ephemeral_") {
			g.unpersisted += sample.Value
		}
	}

	return g
}

// fill is the share of the store that live bodies take, without their keys,
// headers and checksums. It reads the whole book.
func (t *testbed) fill() (float64, error) {
	if err := t.engine.Sync(); err != nil {
		return 0, err
	}

	var bodies int64

	_, err := inspect.Inspector{Env: t.env, Logger: t.options.Logger}.Objects(context.Background(), func(object *inspect.Object) error {
		bodies += object.Size
		return nil
	})

	return measure.Ratio(bodies, t.storeSize()), err
}

// estimatedFill costs nothing, and is within about a percent of the fill.
func (t *testbed) estimatedFill(g gauges) float64 {
	if g.storeObjects == 0 {
		return 0
	}

	mean := g.storeUsed / g.storeObjects
	beside := engine.CostOf(syntheticKeyLength, len(t.meta), mean).StoreBytes - mean

	return measure.Ratio(max(g.storeUsed-g.storeObjects*beside, 0), t.storeSize())
}

// Writes is what went to the drives.
type Writes struct {
	AdmittedBytes int64 `json:"admitted_bytes"` // of the bodies that the engine took
	StoreBytes    int64 `json:"store_bytes_written"`
	BookBytes     int64 `json:"book_bytes_written"`

	// WriteAmplification is StoreBytes divided by AdmittedBytes.
	WriteAmplification float64 `json:"write_amplification"`

	// Unpersisted counts the objects that the engine kept in memory only.
	Unpersisted int64 `json:"unpersisted"`
}

func writesBetween(before, after gauges, admitted int64) Writes {
	return Writes{}.plus(Writes{
		AdmittedBytes: admitted,
		StoreBytes:    after.storeWritten - before.storeWritten,
		BookBytes:     after.bookWritten - before.bookWritten,
		Unpersisted:   after.unpersisted - before.unpersisted,
	})
}

func (w Writes) plus(other Writes) Writes {
	w.AdmittedBytes += other.AdmittedBytes
	w.StoreBytes += other.StoreBytes
	w.BookBytes += other.BookBytes
	w.Unpersisted += other.Unpersisted
	w.WriteAmplification = measure.Ratio(w.StoreBytes, w.AdmittedBytes)

	return w
}
