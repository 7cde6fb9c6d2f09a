package bench

import (
	"mse/internal/measure"
	"mse/pkg/bench/internal/testbed"
)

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

func writesBetween(before, after testbed.Gauges, admitted int64) Writes {
	return Writes{}.plus(Writes{
		AdmittedBytes: admitted,
		StoreBytes:    after.StoreWritten - before.StoreWritten,
		BookBytes:     after.BookWritten - before.BookWritten,
		Unpersisted:   after.Unpersisted - before.Unpersisted,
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
