package engine

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/recent"
	"mse/pkg/engine/internal/statelog"
	"mse/pkg/format"
)

// BanCompiler gives a ban's expression its meaning.
type BanCompiler func(expression string) (BanTest, error)

// BanTest is a compiled ban.
type BanTest struct {
	// Match is called from many goroutines at once, and must not keep its argument.
	Match func(Subject) bool

	// NeedsMeta makes the sweep read each object's head from its store. Without it,
	// Match may be given no Meta, and the book alone is read.
	NeedsMeta bool
}

// Subject is an object, as a ban sees it.
type Subject struct {
	Label  []byte // as Object.Label returns it
	Status int
	Meta   []byte
}

func (t BanTest) covers(head *format.Head) bool {
	return t.Match(Subject{Label: head.Description.URL(), Status: int(head.Description.Status), Meta: head.Meta})
}

// activeBan covers the matching objects whose sequence is below its own.
type activeBan struct {
	format.Ban
	BanTest
}

func anyCovers(bans []activeBan, head *format.Head) bool {
	return slices.ContainsFunc(bans, func(ban activeBan) bool { return head.Sequence < ban.Sequence && ban.covers(head) })
}

// banList is the bans that some object has yet to be tested against, oldest first.
type banList struct {
	// list is never changed, only replaced or extended, so lookups read it without a lock.
	list atomic.Pointer[[]activeBan]

	added, urgent latch.Bell

	mu      sync.Mutex
	retired chan struct{} // closed and replaced when the list gets shorter
}

func (l *banList) init() {
	l.list.Store(new([]activeBan))
	l.added, l.urgent, l.retired = latch.NewBell(), latch.NewBell(), make(chan struct{})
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

// awaitSweeps hurries the sweep until the list is as wanted.
func (e *Engine) awaitSweeps(enough func([]activeBan) bool) error {
	for {
		e.bans.mu.Lock()
		list, retired := e.bans.current(), e.bans.retired
		e.bans.mu.Unlock()

		if enough(list) {
			return nil
		}

		e.bans.urgent.Ring()

		select {
		case <-retired:
		case <-e.closed.Down():
			return ErrClosed
		}
	}
}

// Ban removes every present object that an expression matches: at its next lookup,
// or else in the background. It returns once no crash and no absent device can undo it.
func (e *Engine) Ban(expression string) error {
	test, err := e.compileBan(expression)
	if err != nil {
		return err
	}

	if err := e.awaitSweeps(func(list []activeBan) bool { return len(list) < e.budget.maxBans }); err != nil {
		return err
	}

	for {
		ban, full, err := e.addBan(expression, test)
		if err != nil {
			return err
		}

		if applied, err := e.applyAtOnce(ban, full); applied || err != nil {
			return err
		}
	}
}

// addBan makes a ban hold, durably but for the books whose journals have no room.
func (e *Engine) addBan(expression string, test BanTest) (ban format.Ban, full map[*bookDevice]*book.Book, err error) {
	e.returning.RLock()
	defer e.returning.RUnlock()

	full = map[*bookDevice]*book.Book{}

	e.recent.End(e.recent.Begin(recent.Entry{Ban: test.covers}, func() {
		ban = format.Ban{Sequence: e.sequence.Next(), Expression: expression}

		for _, device := range e.books {
			if current := device.current.Load(); current != nil && current.Err() == nil && !current.AddBan(ban) {
				full[device] = current
			}
		}

		e.bans.add(activeBan{ban, test})
	}))

	return ban, full, e.acknowledge(statelog.Invalidation{Ban: []byte(expression)})
}

// applyAtOnce waits until a ban has done its work in those books. It reports false if
// one of them left meanwhile, and so may have escaped it.
func (e *Engine) applyAtOnce(ban format.Ban, books map[*bookDevice]*book.Book) (applied bool, err error) {
	for device, swept := range books {
		device.counters.Bans.Overflow.Add(1)
		err = e.awaitSweeps(func(list []activeBan) bool { return len(list) == 0 || list[0].Sequence > ban.Sequence })
		device.counters.Bans.Overflow.Add(-1)

		if err != nil || device.current.Load() != swept || swept.Err() != nil {
			return false, err
		}
	}

	return true, nil
}

func (e *Engine) compileBan(expression string) (BanTest, error) {
	if e.options.CompileBan == nil || expression == "" || expression == everything {
		return BanTest{}, fmt.Errorf("%w: it is empty, or the engine has no compiler for bans", ErrBadBan)
	}

	test, err := e.options.CompileBan(expression)
	if err != nil {
		return test, fmt.Errorf("%w: %w", ErrBadBan, err)
	}

	return test, nil
}

// compileOrCoverAll is for a ban that was acknowledged, and so must hold whatever it meant.
func (e *Engine) compileOrCoverAll(expression string) BanTest {
	test, err := e.compileBan(expression)
	if err != nil {
		e.logger.Warn("a stored ban cannot be evaluated, and covers every older object", "ban", expression, "error", err)

		return BanTest{Match: func(Subject) bool { return true }}
	}

	return test
}

// banned tests a pinned head against the bans that it has not met yet.
func (e *Engine) banned(id memory.ID, head *format.Head, bans []activeBan) bool {
	checked := &e.memory.Entry(id).Checked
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
