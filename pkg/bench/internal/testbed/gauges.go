package testbed

import (
	"context"
	"strings"

	"mse/internal/measure"
	"mse/pkg/engine/estimate"
	"mse/pkg/engine/inspect"
)

// Gauges holds the engine's counters that the benchmarks use.
type Gauges struct {
	StoreObjects, StoreUsed int64
	Payload                 int64

	// These only rise while the engine is open.
	StoreWritten, BookWritten int64
	StoreReads                int64
	Unpersisted               int64
}

// Gauges reads the counters.
func (t *Testbed) Gauges() Gauges {
	var g Gauges

	fields := map[string]*int64{
		"MSE4_STORE.g_objects":                 &g.StoreObjects,
		"MSE4_STORE.g_bytes_used":              &g.StoreUsed,
		"MSE4_STORE.c_io_finished_bytes_write": &g.StoreWritten,
		"MSE4_STORE.c_io_finished_read":        &g.StoreReads,
		"MSE4_BOOK.c_bytes_written":            &g.BookWritten,
		"MSE4_MEM.g_bytes":                     &g.Payload,
	}

	for _, sample := range t.engine.Counters() {
		if field := fields[sample.Family+"."+sample.Name]; field != nil {
			*field += sample.Value
		}

		if strings.HasPrefix(sample.Name, "c_ephemeral_") {
			g.Unpersisted += sample.Value
		}
	}

	return g
}

// Fill is the share of the store that live bodies take, without their keys,
// headers and checksums. It reads the whole book.
func (t *Testbed) Fill() (float64, error) {
	if err := t.Sync(); err != nil {
		return 0, err
	}

	var bodies int64

	_, err := inspect.Inspector{Env: t.env, Logger: t.options.Logger}.Objects(context.Background(), func(object *inspect.Object) error {
		bodies += object.Size
		return nil
	})

	return measure.Ratio(bodies, t.StoreSize()), err
}

// EstimatedFill estimates Fill from the counters, without I/O. It is off by some dozens of bytes per object.
func (t *Testbed) EstimatedFill(g Gauges) float64 {
	if g.StoreObjects == 0 {
		return 0
	}

	mean := g.StoreUsed / g.StoreObjects
	beside := estimate.CostOf(syntheticKeyLength, len(t.options.Meta), mean).StoreBytes - mean

	return measure.Ratio(max(g.StoreUsed-g.StoreObjects*beside, 0), t.StoreSize())
}
