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

	// Bytes estimates the memory that Match holds, if that is far more than the length of the
	// expression. It may be 0. The larger the bans, the fewer may wait for a sweep.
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
func (e *Engine) Ban(expression string) error { return e.invalidator.ban(expression) }

func (v *invalidator) ban(expression string) error {
	if len(expression) > maxBanLength {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrBadBan, len(expression), maxBanLength)
	}

	v.bans.compiling <- struct{}{}

	endTurn := sync.OnceFunc(func() { <-v.bans.compiling })
	defer endTurn()

	// Wait for room in the list before compiling, so that waiting bans take little memory.
	if err := v.awaitSweeps(func(list []activeBan) bool { return totalWeight(list) < v.maxBans }); err != nil {
		return err
	}

	test, err := v.compileBan(expression)
	if err != nil {
		return err
	}

	// Bans of ordinary size need no turn from here on. They run concurrently and share
	// commits.
	if test.weight(expression) == 1 {
		endTurn()
	}

	// The loop repeats only if a book has stalled or left service.
	for {
		ban, full, err := v.addBan(expression, test)
		endTurn()

		if err != nil {
			return err
		}

		if applied, err := v.applyAtOnce(activeBan{ban, test}, full); applied || err != nil {
			return err
		}
	}
}

// addBan puts a ban into effect and makes it durable. It returns the books whose journals had
// no room for the ban: the caller must see that those are swept.
func (v *invalidator) addBan(expression string, test BanTest) (ban format.Ban, full map[*bookDevice]*book.Book, err error) {
	v.rejoin.RLock()
	defer v.rejoin.RUnlock()

	if v.released.Load() {
		return ban, nil, ErrReleased
	}

	full = map[*bookDevice]*book.Book{}

	number := v.recent.Begin(recent.Entry{Ban: test.covers, BanWeight: test.weight(expression)}, func() {
		ban = format.Ban{Sequence: v.sequence.Next(), Expression: expression}

		for _, device := range v.books.all() {
			if current := device.current.Load(); current != nil && current.Err() == nil && !current.AddBan(ban) {
				full[device] = current
				device.unsynced.lastUnjournalledBan.Store(ban.Sequence)
			}
		}

		v.bans.add(activeBan{ban, test})
	})
	v.recent.End(number)

	// The statelog has the ban for the books that were not reached.
	reached, err := v.acknowledge(statelog.Invalidation{Ban: []byte(expression)}, full)
	maps.DeleteFunc(full, func(device *bookDevice, _ *book.Book) bool { return reached[device.config.ID] == 0 })

	return ban, full, err
}

// applyAtOnce waits until a sweep has applied a ban to the books. It reports false if a book
// stalled or left service meanwhile, and so may have escaped the ban.
func (v *invalidator) applyAtOnce(ban activeBan, books map[*bookDevice]*book.Book) (applied bool, err error) {
	for device, swept := range books {
		device.counters.Bans.Overflow.Add(1)
		applied, err = v.awaitBan(ban, device, swept)
		device.counters.Bans.Overflow.Add(-1)

		if !applied || device.current.Load() != swept || swept.Err() != nil {
			return false, err
		}
	}

	return true, nil
}

// awaitBan waits for the background sweep to apply a ban to a book. A stalled device holds up
// that sweep for all books, so awaitBan then sweeps a healthy book itself.
func (v *invalidator) awaitBan(ban activeBan, device *bookDevice, swept *book.Book) (applied bool, err error) {
	err = v.awaitSweeps(func(list []activeBan) bool {
		applied = len(list) == 0 || list[0].Sequence > ban.Sequence

		return applied || slices.ContainsFunc(v.books.all(), (*bookDevice).anyStalled)
	})
	if applied || err != nil || device.anyStalled() {
		return applied, err
	}

	return v.sweepBook(swept, []activeBan{ban}, v.pacer(device, swept, true)) == nil, v.closed.Err()
}

// everything is the expression of a ban that covers all objects. It never reaches the
// compiler.
const everything = "\x00"

func (v *invalidator) compileBan(expression string) (BanTest, error) {
	if v.compile == nil || expression == "" || expression == everything {
		return BanTest{}, fmt.Errorf("%w: it is empty, or the engine has no compiler for bans", ErrBadBan)
	}

	test, err := v.compile(expression)
	if err != nil {
		return test, fmt.Errorf("%w: %w", ErrBadBan, err)
	}

	return test, nil
}

// compileOrCoverAll compiles a stored ban. That ban was acknowledged and must hold, so if it
// no longer compiles, it covers every object.
func (v *invalidator) compileOrCoverAll(expression string) BanTest {
	test, err := v.compileBan(expression)
	if err != nil {
		v.logger.Warn("a stored ban no longer compiles; to be safe, it removes every object that is older than the ban", "ban", expression, "error", err)

		return BanTest{Match: func(Subject) bool { return true }}
	}

	return test
}
