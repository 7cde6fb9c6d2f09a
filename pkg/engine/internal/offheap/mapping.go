package offheap

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mapping is a run of addresses, of which a prefix is mapped.
//
// Mapped addresses count against ulimit -v, and against the commit limit under strict
// overcommit, even if they are never touched. So a table that may become large maps
// only what it needs, at addresses that have room behind them, and grows in place.
// Growing in place lets readers use the table without a lock.
type mapping struct {
	memory []byte
	pages  Pages

	growing sync.Mutex
	mapped  atomic.Int64
	small   int // how many bytes at the end of memory must not get huge pages

	// leased says that the addresses came from the process's addressSpace.
	leased bool
}

func roundToHugePages(size int) int {
	return (size + HugePageSize - 1) / HugePageSize * HugePageSize
}

// step returns how much a table with these pages maps at a time.
func (p Pages) step() int {
	if p.Reserved || p.Transparent {
		return HugePageSize
	}

	return 128 << 10
}

// newMapping returns the kind of pages that the system granted for the first part.
func newMapping(size int, pages Pages) (*mapping, Pages, error) {
	if pages.OnDemand && size > pages.step() {
		size := roundToHugePages(size)

		if start, found := addresses().lease(size); found {
			m := &mapping{memory: unsafe.Slice((*byte)(unsafe.Add(nil, start)), size), pages: pages, leased: true}

			if _, granted, err := mapPages(m.start(0), pages.step(), pages); err == nil {
				m.mapped.Store(int64(pages.step()))

				return m, granted, nil
			}

			m.free()
		}
	}

	memory, granted, err := mapPages(nil, size, pages)
	if err != nil {
		return nil, granted, refusal(size, err)
	}

	m := &mapping{memory: memory}
	m.mapped.Store(int64(len(memory)))

	return m, granted, nil
}

func (m *mapping) start(offset int) unsafe.Pointer { return unsafe.Pointer(&m.memory[offset]) }

// grow maps at least the first size bytes, which must lie within the mapping.
func (m *mapping) grow(size int) error {
	if size <= int(m.mapped.Load()) {
		return nil
	}

	m.growing.Lock()
	defer m.growing.Unlock()

	mapped, step := int(m.mapped.Load()), m.pages.step()
	if size <= mapped {
		return nil
	}

	more := (size - mapped + step - 1) / step * step
	if _, _, err := mapPages(m.start(mapped), more, m.pages); err != nil {
		return refusal(more, err)
	}

	if end := mapped + more; end > m.hugeEnd() {
		allowHugePages(m.memory[max(mapped, m.hugeEnd()):end], false)
	}

	m.mapped.Add(int64(more))

	return nil
}

func (m *mapping) hugeEnd() int { return len(m.memory) - m.small }

// limitHugePages allows transparent huge pages only where they lie wholly below end.
func (m *mapping) limitHugePages(end int) {
	m.growing.Lock()
	defer m.growing.Unlock()

	old, end := m.hugeEnd(), min(end, len(m.memory))/HugePageSize*HugePageSize
	m.small = len(m.memory) - end

	if from, to := min(old, end), min(max(old, end), int(m.mapped.Load())); from < to {
		allowHugePages(m.memory[from:to], end > old)
	}
}

func (m *mapping) free() {
	if mapped := m.mapped.Load(); mapped > 0 {
		_ = unix.MunmapPtr(m.start(0), uintptr(mapped)) // it fails only for bad arguments
	}

	if m.leased {
		addresses().giveBack(uintptr(m.start(0)))
	}
}

// CheckRoom fails, and names the limit, unless the process could map size more bytes.
func CheckRoom(size int) error {
	memory, _, err := mapPages(nil, size, Pages{})
	if err != nil {
		return refusal(size, err)
	}

	return unix.MunmapPtr(unsafe.Pointer(&memory[0]), uintptr(len(memory)))
}

// refusal names the limit that most likely made a mapping fail.
func refusal(size int, err error) error {
	const (
		mib       = 1 << 20
		unlimited = 1 << 62
	)

	err = fmt.Errorf("mapping %dm of memory: %w", (size+mib-1)/mib, err)

	for resource, name := range map[int]string{unix.RLIMIT_AS: "address space (ulimit -v, LimitAS=)", unix.RLIMIT_DATA: "data (ulimit -d, LimitDATA=)"} {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) == nil && limit.Cur < unlimited {
			err = fmt.Errorf("%w; the limit on %s is %dm", err, name, limit.Cur/mib)
		}
	}

	if mode, _ := os.ReadFile("/proc/sys/vm/overcommit_memory"); strings.TrimSpace(string(mode)) == "2" {
		err = fmt.Errorf("%w; vm.overcommit_memory is 2, so the limit is CommitLimit in /proc/meminfo", err)
	}

	return err
}
