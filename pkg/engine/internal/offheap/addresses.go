package offheap

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
)

// span is the addresses from start up to end.
type span struct{ start, end uintptr }

// addressSpace leases out addresses that nothing else in the process is likely to map.
//
// The kernel and the Go runtime place new mappings next to their old ones, so the middle
// of the largest gap, which is terabytes wide, stays free. The kernel knows nothing of a
// lease. If something does get in the way, a table fails to grow and overwrites nothing.
type addressSpace struct {
	whole span

	mu     sync.Mutex
	leases []span // in order of address
}

// addresses is empty where there is no procfs. Tables are then mapped whole.
var addresses = sync.OnceValue(func() *addressSpace {
	maps, _ := os.ReadFile("/proc/self/maps")

	return &addressSpace{whole: quietSpan(string(maps))}
})

// quietSpan returns the middle half of the largest gap between a process's mappings.
func quietSpan(maps string) span {
	var gap span

	previousEnd := uintptr(0)

	for line := range strings.Lines(maps) {
		// The kernel's own page, [vsyscall], lies far above what a process can map.
		var used span
		if _, err := fmt.Sscanf(line, "%x-%x", &used.start, &used.end); err != nil || used.start > math.MaxInt {
			continue
		}

		if used.start > previousEnd && used.start-previousEnd > gap.end-gap.start {
			gap = span{previousEnd, used.start}
		}

		previousEnd = used.end
	}

	margin := (gap.end - gap.start) / 4

	return span{(gap.start + margin) &^ (HugePageSize - 1), (gap.end - margin) &^ (HugePageSize - 1)}
}

// lease finds room for size bytes, which is a multiple of HugePageSize.
func (a *addressSpace) lease(size int) (start uintptr, found bool) {
	a.mu.Lock()
	defer a.mu.Unlock()

	start, index := a.whole.start, 0
	for ; index < len(a.leases) && a.leases[index].start-start < uintptr(size); index++ {
		start = a.leases[index].end
	}

	if a.whole.end-start < uintptr(size) {
		return 0, false
	}

	a.leases = slices.Insert(a.leases, index, span{start, start + uintptr(size)})

	return start, true
}

func (a *addressSpace) giveBack(start uintptr) {
	a.mu.Lock()
	defer a.mu.Unlock()

	a.leases = slices.DeleteFunc(a.leases, func(lease span) bool { return lease.start == start })
}
