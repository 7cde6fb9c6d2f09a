// Package memshare holds the constants for how much of memory_target the books' indexes may take.
// The engine enforces that limit, and the planner sizes its memory targets to fit it.
package memshare

const (
	// Program is what a server takes with no objects and a few hundred connections, in bytes.
	Program = 28 << 20

	// Index is the share of the rest of the target that the indexes may take.
	Index = 0.85
)
