// Package offheap keeps large pointer-free tables outside the Go heap, so that the collector's
// work does not grow with the cache. It owns their mappings. It does not lock their content:
// each table's owner does.
package offheap

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// HugePageSize is the size of a huge page.
const HugePageSize = 2 << 20

// Pages says what kind of pages a table asks for.
type Pages struct {
	Reserved    bool // try the system's pool of huge pages first
	Transparent bool

	// OnDemand maps the table only as far as Grow has been asked to. Touching an
	// item beyond that is a fault.
	OnDemand bool
}

var usesReservedPages atomic.Bool

// UsesReservedPages reports whether any table has had pages from the system's pool.
func UsesReservedPages() bool { return usesReservedPages.Load() }

func (p Pages) String() string {
	switch {
	case p.Reserved:
		return "reserved"
	case p.Transparent:
		return "transparent"
	}

	return "ordinary"
}

// Table is a zeroed array that takes memory only where it has been written.
//
// It is unmapped when it becomes unreachable, so that closing its owner cannot
// pull memory from under a reader. Keep the Table, not only its Items.
type Table[T any] struct {
	Items []T

	// Granted is the kind of pages that the system agreed to.
	Granted Pages

	mapping *mapping
}

var pageSize = os.Getpagesize()

// NewTable reserves addresses for length items. T must hold no pointers.
func NewTable[T any](length int, pages Pages) (*Table[T], error) {
	var item T

	mapped, granted, err := newMapping(max(length*int(unsafe.Sizeof(item)), pageSize), pages)
	if err != nil {
		return nil, err
	}

	table := &Table[T]{
		Items:   unsafe.Slice((*T)(mapped.start(0)), length),
		Granted: granted,
		mapping: mapped,
	}
	runtime.AddCleanup(table, (*mapping).free, mapped)

	return table, nil
}

// Grow makes the first length items usable. It is safe for concurrent use.
func (t *Table[T]) Grow(length int) error {
	if length > len(t.Items) {
		return fmt.Errorf("a table of %d items cannot hold %d", len(t.Items), length)
	}

	defer runtime.KeepAlive(t)

	return t.mapping.grow(length * int(unsafe.Sizeof(t.Items[0])))
}

// LimitHugePages keeps the items from end on out of transparent huge pages. It affects only the
// pages that are touched later.
func (t *Table[T]) LimitHugePages(end int) {
	t.mapping.limitHugePages(end * int(unsafe.Sizeof(t.Items[0])))
	runtime.KeepAlive(t)
}

// WillFill says that the items below end are about to be written, all at once.
func (t *Table[T]) WillFill(end int) {
	willFill(t.mapping.memory[:end*int(unsafe.Sizeof(t.Items[0]))])
}

// Release gives back the whole pages among the items from first up to end. What
// they hold afterwards is either zeros or what they held before.
func (t *Table[T]) Release(first, end int) {
	size := int(unsafe.Sizeof(t.Items[0]))
	from := (first*size + pageSize - 1) / pageSize * pageSize
	to := min(end*size, int(t.mapping.mapped.Load())) / pageSize * pageSize

	if from < to {
		// A refusal only means that the memory stays resident.
		_ = unix.Madvise(t.mapping.memory[from:to], unix.MADV_DONTNEED)
	}

	runtime.KeepAlive(t)
}
