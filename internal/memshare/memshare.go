// Package memshare says how much of memory_target the books' indexes may take. The
// engine enforces it, and the planner sizes its targets by it.
package memshare

const (
	// Program is what a server takes with no objects and a few hundred connections, in bytes.
	Program = 28 << 20

	// Index is the share of the rest of the target that the indexes may take.
	Index = 0.85
)
