package engine

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/format"
)

// activeBan covers the matching objects whose sequence is below its own.
type activeBan struct {
	format.Ban
	BanTest
}

func anyCovers(bans []activeBan, head *format.Head) bool {
	return slices.ContainsFunc(bans, func(ban activeBan) bool { return head.Sequence < ban.Sequence && ban.covers(head) })
}

// banList holds the bans that have not yet been tested against every object, oldest first.
type banList struct {
	// list is never changed, only replaced or extended, so lookups read it without a lock.
	list atomic.Pointer[[]activeBan]

	added, urgent signals.Bell

	// compiling lets one new ban at a time check for room and compile. Otherwise many large
	// bans could all see the same free room in the list.
	compiling chan struct{}

	mu      sync.Mutex
	retired chan struct{} // closed and replaced when the list gets shorter
}

func (l *banList) init() {
	l.list.Store(new([]activeBan))
	l.compiling = make(chan struct{}, 1)
	l.added, l.urgent, l.retired = signals.NewBell(), signals.NewBell(), make(chan struct{})
}

func (l *banList) current() []activeBan { return *l.list.Load() }

func (l *banList) add(ban activeBan) {
	l.mu.Lock()
	defer l.mu.Unlock()

	list := append(l.current(), ban)
	l.list.Store(&list)
	l.added.Ring()
}

// adopt adds the bans that a start finds in a book.
func (l *banList) adopt(bans []format.Ban, compile func(string) BanTest) {
	l.mu.Lock()
	defer l.mu.Unlock()

	list, known := slices.Clone(l.current()), map[format.Ban]bool{}
	for _, ban := range list {
		known[ban.Ban] = true
	}

	for _, ban := range bans {
		if !known[ban] {
			list = append(list, activeBan{ban, compile(ban.Expression)})
			l.added.Ring()
		}
	}

	slices.SortFunc(list, func(a, b activeBan) int { return cmp.Compare(a.Sequence, b.Sequence) })
	l.list.Store(&list)
}

func (l *banList) retire(count int) {
	l.mu.Lock()
	defer l.mu.Unlock()

	list := slices.Clone(l.current()[count:])
	l.list.Store(&list)

	close(l.retired)
	l.retired = make(chan struct{})
}

// awaitSweeps hurries the sweep until enough returns true. It also polls, since enough may
// depend on more than the list.
func (v *invalidator) awaitSweeps(enough func([]activeBan) bool) error {
	const lookAgainAfter = 200 * time.Millisecond

	for {
		v.bans.mu.Lock()
		list, retired := v.bans.current(), v.bans.retired
		v.bans.mu.Unlock()

		if enough(list) {
			return nil
		}

		v.bans.urgent.Ring()

		select {
		case <-retired:
		case <-time.After(lookAgainAfter):
		case <-v.closed.Down():
			return ErrClosed
		}
	}
}

// banned tests a pinned head record against the bans that are newer than its last test.
func (m *memoryCache) banned(id memory.ID, head *format.Head, bans []activeBan) bool {
	// A ban reaches slices only by removing their parent.
	if head.Description.IsSlice {
		return false
	}

	checked := &m.Entry(id).Checked
	met := checked.Load()

	first := len(bans)
	for first > 0 && bans[first-1].Sequence > met {
		first--
	}

	if anyCovers(bans[first:], head) {
		return true
	}

	if first < len(bans) {
		checked.Store(bans[len(bans)-1].Sequence)
	}

	return false
}
