package engine

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"mse/pkg/engine/internal/book"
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

	// Bytes is roughly the memory that Match holds, where that far exceeds the expression's
	// length. It may be 0. Fewer large bans are kept waiting for a sweep than small ones.
	Bytes int
}

// maxBanLength bounds the expression of a new ban.
const maxBanLength = 256 << 10

// weight is how many ordinary bans this one counts as, by its memory.
func (t BanTest) weight(expression string) int {
	const (
		ordinaryBytes = 8 << 10
		copies        = 8 // of the text: in the list, the books' journals and the compiled test
	)

	return 1 + (t.Bytes+copies*len(expression))/ordinaryBytes
}

func totalWeight(bans []activeBan) (total int) {
	for index := range bans {
		total += bans[index].weight(bans[index].Expression)
	}

	return total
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

// Ban removes every present object that an expression matches: at its next lookup,
// or else in the background. It returns once no crash and no absent device can undo it.
func (e *Engine) Ban(expression string) error {
	if len(expression) > maxBanLength {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrBadBan, len(expression), maxBanLength)
	}

	e.bans.compiling <- struct{}{}

	endTurn := sync.OnceFunc(func() { <-e.bans.compiling })
	defer endTurn()

	// It waits before it is compiled, so that the bans that wait take little memory.
	if err := e.awaitSweeps(func(list []activeBan) bool { return totalWeight(list) < e.budget.maxBans }); err != nil {
		return err
	}

	test, err := e.compileBan(expression)
	if err != nil {
		return err
	}

	// Ordinary bans go on side by side, and share their commits.
	if test.weight(expression) == 1 {
		endTurn()
	}

	// It goes round again only after a book has stalled or left service.
	for {
		ban, full, err := e.addBan(expression, test)
		endTurn()

		if err != nil {
			return err
		}

		if applied, err := e.applyAtOnce(activeBan{ban, test}, full); applied || err != nil {
			return err
		}
	}
}

// addBan makes a ban hold, durably but for the books whose journals have no room.
func (e *Engine) addBan(expression string, test BanTest) (ban format.Ban, full map[*bookDevice]*book.Book, err error) {
	e.returning.RLock()
	defer e.returning.RUnlock()

	full = map[*bookDevice]*book.Book{}

	number := e.recent.Begin(recent.Entry{Ban: test.covers, BanWeight: test.weight(expression)}, func() {
		ban = format.Ban{Sequence: e.sequence.Next(), Expression: expression}

		for _, device := range e.books {
			if current := device.current.Load(); current != nil && current.Err() == nil && !current.AddBan(ban) {
				full[device] = current
				device.arrears.lastUnjournalledBan.Store(ban.Sequence)
			}
		}

		e.bans.add(activeBan{ban, test})
	})
	e.recent.End(number)

	// The statelog has the ban for the books that were not reached.
	reached, err := e.acknowledge(statelog.Invalidation{Ban: []byte(expression)}, full)
	maps.DeleteFunc(full, func(device *bookDevice, _ *book.Book) bool { return reached[device.config.ID] == 0 })

	return ban, full, err
}

// applyAtOnce waits until a ban has done its work in those books. It reports false if
// one of them stalled or left meanwhile, and so may have escaped it.
func (e *Engine) applyAtOnce(ban activeBan, books map[*bookDevice]*book.Book) (applied bool, err error) {
	for device, swept := range books {
		device.counters.Bans.Overflow.Add(1)
		applied, err = e.awaitBan(ban, device, swept)
		device.counters.Bans.Overflow.Add(-1)

		if !applied || device.current.Load() != swept || swept.Err() != nil {
			return false, err
		}
	}

	return true, nil
}

// awaitBan waits for the background sweep to apply a ban to a book. A stalled device
// holds that sweep up for all books, so a healthy book is then swept here.
func (e *Engine) awaitBan(ban activeBan, device *bookDevice, swept *book.Book) (applied bool, err error) {
	err = e.awaitSweeps(func(list []activeBan) bool {
		applied = len(list) == 0 || list[0].Sequence > ban.Sequence

		return applied || slices.ContainsFunc(e.books, (*bookDevice).anyStalled)
	})
	if applied || err != nil || device.anyStalled() {
		return applied, err
	}

	return e.sweepBook(swept, []activeBan{ban}, e.pacer(device, swept, true)) == nil, e.closed.Err()
}

// everything is a ban that no compiler is asked about, and so covers all objects.
const everything = "\x00"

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
