package store

import "mse/pkg/format"

// Occupancy is how full each equal part of a store is, from 0 to 1.
type Occupancy struct {
	Fill []float64
	cell float64 // the size of one part, in bytes
}

// NewOccupancy returns the occupancy of an empty store.
func NewOccupancy(size int64, cells int) Occupancy {
	cells = max(cells, 1)

	return Occupancy{Fill: make([]float64, cells), cell: float64(size) / float64(cells)}
}

// Add counts an extent.
func (o Occupancy) Add(extent format.Extent) {
	start, end := float64(extent.Offset)/o.cell, float64(extent.End())/o.cell

	for cell := int(start); cell < len(o.Fill) && float64(cell) < end; cell++ {
		o.Fill[cell] += min(end, float64(cell+1)) - max(start, float64(cell))
	}
}
