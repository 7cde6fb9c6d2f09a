package book_test

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/booktest"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const storeSize = 4 << 20

func TestMain(m *testing.M) { booktest.Main(m, 100) }

// There are few keys and tags, so that objects often replace each other and share tags.
var (
	keys     = []string{"a", "b", "c", "d", "e", "f"}
	variants = []string{"", "gzip", "br"}
	tags     = []string{"red", "green"}
)

// machine does each action to a book and to the model. It waits for the book's goroutines
// after each action, so a failing case replays exactly.
type machine struct {
	rig   *booktest.Rig
	model *model
}

// TestBookFollowsItsModel checks lookups after every action, and after every crash that the
// book has gone back to a recent state and that all its objects have the right bytes.
func TestBookFollowsItsModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			config := booktest.Config(storeSize, storeSize)
			config.DebugAlloc = true

			m := &machine{rig: booktest.New(t, rapid.Uint64().Draw(t, "seed"), config), model: newModel()}
			defer m.rig.Close()

			t.Repeat(rapid.StateMachineActions(m))
			m.Restart(t)
		})
	})
}

// remap lists all free space, so that the next object reuses it as early as the book allows.
func remap(rig *booktest.Rig) {
	for _, open := range rig.Stores {
		open.CloseWarmRun()
		synctest.Wait()

		for segment := range open.Segments() {
			slots, _ := open.BeginRemap(segment)
			open.FinishRemap(segment, rig.Book.Locate(nil, slots))
		}
	}
}

func (m *machine) drawObject(t *rapid.T) booktest.Object {
	return booktest.Object{
		Sequence:    m.rig.Sequence.Next(),
		Store:       rapid.Uint8Range(0, 1).Draw(t, "store"),
		Key:         rapid.SampledFrom(keys).Draw(t, "key"),
		Variant:     rapid.SampledFrom(variants).Draw(t, "variant"),
		Tag:         rapid.SampledFrom(append([]string{""}, tags...)).Draw(t, "tag"),
		Expires:     time.Now().Add(rapid.SampledFrom([]time.Duration{time.Hour, time.Hour, time.Second}).Draw(t, "ttl")),
		Warm:        true, // remap closes the warm run, so each object looks for a hole
		LabelLength: rapid.SampledFrom([]int{0, 2 * format.SlotCapacity}).Draw(t, "label"),
		MetaLength:  rapid.SampledFrom([]int{20 << 10, 10}).Draw(t, "meta"),
		Chunks:      rapid.IntRange(0, 3).Draw(t, "chunks"),
		ChunkLength: rapid.SampledFrom([]int{20<<10 + 1, 100}).Draw(t, "chunk length"),
	}
}

func (m *machine) drawLive(t *rapid.T) (booktest.Object, book.Ref) {
	live := m.model.live()
	if len(live) == 0 {
		t.Skip("the book is empty")
	}

	object := live[rapid.IntRange(0, len(live)-1).Draw(t, "object")]
	ref, _ := m.rig.Find(object)

	return object, ref
}

func (m *machine) put(object booktest.Object) {
	_, err := m.rig.Put(object)
	m.rig.Must(err)
	m.model.insert(object)
}

func (m *machine) Insert(t *rapid.T) {
	for range rapid.IntRange(1, 5).Draw(t, "count") {
		remap(m.rig)
		m.put(m.drawObject(t))
	}
}

func (m *machine) Remove(t *rapid.T) {
	object, ref := m.drawLive(t)

	remove := m.rig.Book.Remove
	if rapid.Bool().Draw(t, "evict") {
		remove = m.rig.Book.Evict
	}

	if !remove(ref) || remove(ref) || m.rig.Book.Live(ref) {
		t.Fatalf("%+v was not removed exactly once", object)
	}

	m.model.removeIf(func(other booktest.Object) bool { return other == object })

	if !slices.Contains(m.rig.Book.UncommittedRemovals(0), m.rig.Book.KeyHash([]byte(object.Key))) {
		t.Fatalf("the removal of %+v is not reported as uncommitted", object)
	}
}

func (m *machine) SoftPurge(t *rapid.T) {
	object, ref := m.drawLive(t)
	now := format.SecondsAt(time.Now())
	m.rig.Book.SoftPurge(ref, now)

	if m.model.now().objects[object.Sequence] == 0 {
		m.model.next().objects[object.Sequence] = now
	}
}

// move copies an object's first extent, as the cleaner would.
func (m *machine) move(t *rapid.T, object booktest.Object, ref book.Ref) {
	open, live := m.rig.Stores[object.Store], m.rig.Book.Locate(nil, []uint32{ref.Slot})[0]

	buffer, err := open.Read(live.Extent)
	m.rig.Must(err)

	defer buffer.Release()

	to, err := open.AppendMoved(buffer.Bytes)
	m.rig.Must(err)

	defer open.Release(to)

	if !m.rig.Book.Move(live, to, open) {
		t.Fatalf("%+v was not moved", object)
	}
}

func (m *machine) Move(t *rapid.T) {
	object, ref := m.drawLive(t)
	remap(m.rig)
	m.move(t, object, ref)
}

func (m *machine) Ban(t *rapid.T) {
	if bans := m.model.now().bans; len(bans) > 0 && rapid.Bool().Draw(t, "retire") {
		m.rig.Book.RetireBans(bans[0])
		m.model.next().bans = bans[1:]
	} else if ban := (format.Ban{Sequence: m.rig.Sequence.Next(), Expression: "url ~ a"}); m.rig.Book.AddBan(ban) {
		next := m.model.next()
		next.bans = append(next.bans, ban.Sequence)
	} else {
		t.Fatalf("no room for a ban beside %d others", len(bans))
	}
}

func (m *machine) Sweep(t *rapid.T) {
	newest, _ := m.drawLive(t)

	removed, err := m.rig.Book.Sweep(book.Filter{
		Covers:    func(head *format.Head) bool { return string(head.Description.Key) == newest.Key },
		NeedsMeta: rapid.Bool().Draw(t, "needs meta"),
		Before:    newest.Sequence + 1,
		Pace:      func() error { return nil },
	})
	m.rig.Must(err)

	_, want := m.model.removeIf(func(object booktest.Object) bool {
		return object.Key == newest.Key && object.Sequence <= newest.Sequence
	})
	if removed != want {
		t.Fatalf("the sweep removed %d objects, not %d", removed, want)
	}

	m.model.synced()
}

func (m *machine) Shrink(t *rapid.T) {
	limit := m.rig.Book.SlotsUsed()
	m.rig.Must(m.rig.Book.MoveSlotsBelow(limit))
	m.model.synced()

	for ref := range m.rig.Book.Objects() {
		if ref.Slot >= limit {
			t.Fatalf("slot %d is in use, beyond the limit of %d", ref.Slot, limit)
		}
	}
}

func (m *machine) Sync(*rapid.T) {
	m.rig.Must(m.rig.Book.Sync())
	m.model.synced()
}

// Wait lets commits and expiry happen by themselves.
func (m *machine) Wait(t *rapid.T) {
	// The extra microsecond keeps two timers from firing at once, in an order left to chance.
	began, pause := time.Now(), rapid.SampledFrom([]time.Duration{150 * time.Millisecond, time.Second, 2 * time.Second}).Draw(t, "pause")
	time.Sleep(pause + time.Microsecond)
	synctest.Wait()

	m.model.removeIf(func(object booktest.Object) bool {
		_, present := m.rig.Find(object)
		description := object.Description()
		deadline, expires := description.Deadline(), m.model.steps[len(m.model.steps)-2].objects[object.Sequence] == 0

		switch {
		case !present && (!expires || deadline > format.SecondsAt(time.Now())):
			t.Fatalf("%+v was removed before its deadline", object)
		case present && expires && pause >= time.Second && deadline <= format.SecondsAt(began):
			t.Fatalf("%+v has outlived its deadline", object)
		}

		return !present
	})
}

// Restart also checks that, once everything is durable, no extent is still held.
func (m *machine) Restart(t *rapid.T) {
	m.Sync(t)
	remap(m.rig)

	for _, open := range m.rig.Stores {
		if held := open.Held(); held != 0 {
			t.Fatalf("%d bytes are still held", held)
		}
	}

	m.rig.Restart()
	m.Check(t)
	m.verifyAll()
}

func (m *machine) Crash(t *rapid.T) {
	synctest.Wait()
	m.rig.Crash()

	if found := m.contents(); !m.model.recoverTo(found) {
		t.Fatalf("after a crash the book has %+v, which is none of %+v", found, m.model.steps)
	}

	m.verifyAll()
}

// CrashInCheckpoint cuts the power at one of the book's writes and syncs, in a commit or
// in the checkpoint that follows it.
func (m *machine) CrashInCheckpoint(t *rapid.T) {
	var remaining atomic.Int64

	remaining.Store(rapid.Int64Range(0, 12).Draw(t, "operations"))
	m.rig.Disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Path == "/book" && operation.Kind != aio.KindRead && remaining.Add(-1) < 0 {
			return aio.Fault{Effect: aio.CutPower}
		}

		return aio.Fault{}
	})

	if m.rig.Book.Checkpoint() == nil {
		m.model.synced()
	}

	m.Crash(t)
}

// FailSync loses the payload of an insert or a move. The journal must never point to it.
func (m *machine) FailSync(t *rapid.T) {
	object, ref := m.drawLive(t)
	m.Sync(t)
	remap(m.rig)

	m.rig.Disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Kind == aio.KindSync && operation.Path != "/book" {
			return aio.Fault{Effect: aio.Fail}
		}

		return aio.Fault{}
	})

	if rapid.Bool().Draw(t, "move") {
		m.move(t, object, ref)
		m.model.removeIf(func(other booktest.Object) bool { return other == object })
	} else {
		lost := m.drawObject(t)
		_, err := m.rig.Put(lost)
		m.rig.Must(err)
		m.model.written[lost.Sequence] = lost
		m.model.removeIf(func(old booktest.Object) bool { return replaces(lost, old) })
	}

	m.rig.Must(m.rig.Book.Sync())
	m.Check(t)
	m.Crash(t)
}

func (m *machine) verifyAll() {
	for _, object := range m.model.live() {
		m.rig.Verify(object)
	}
}

// contents asks the book what it holds.
func (m *machine) contents() contents {
	found := contents{objects: map[uint64]format.Seconds{}}

	for _, key := range keys {
		for _, object := range m.rig.Book.Find(nil, []byte(key)) {
			state, _ := m.rig.Book.State(object.Ref)
			found.objects[object.WholeSequence] = state.SoftPurged
		}
	}

	for _, ban := range m.rig.Book.Bans() {
		found.bans = append(found.bans, ban.Sequence)
	}

	return found
}

func (m *machine) Check(t *rapid.T) {
	synctest.Wait()

	if found := m.contents(); !found.equal(m.model.now()) {
		t.Fatalf("the book has %+v, not %+v", found, m.model.now())
	}

	slots, tagged := 0, map[string][]book.Ref{}

	for _, object := range m.model.live() {
		ref, _ := m.rig.Find(object)
		slots, tagged[object.Tag] = slots+slotsOf(object), append(tagged[object.Tag], ref)
	}

	if used := m.rig.Book.SlotsUsed(); int(used) != slots {
		t.Fatalf("%d slots are in use, not %d", used, slots)
	}

	bySlot := func(a, b book.Ref) int { return int(a.Slot) - int(b.Slot) }

	for _, tag := range tags {
		slices.SortFunc(tagged[tag], bySlot)

		if got := slices.SortedFunc(m.rig.Book.Tagged([][]byte{[]byte(tag)}), bySlot); !slices.Equal(got, tagged[tag]) {
			t.Fatalf("the tag %s finds %v, not %v", tag, got, tagged[tag])
		}
	}
}

// withRig runs a property against an empty book with one store, whose space is all listed.
func withRig(t *testing.T, property func(*rapid.T, *booktest.Rig)) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			rig := booktest.New(t, rapid.Uint64().Draw(t, "seed"), booktest.Config(storeSize))
			defer rig.Close()

			remap(rig)
			property(t, rig)
		})
	})
}

func putSmall(rig *booktest.Rig, key, variant string) (booktest.Object, book.Ref) {
	object := booktest.Object{Sequence: rig.Sequence.Next(), Key: key, Variant: variant, Expires: time.Now().Add(time.Hour)}

	ref, err := rig.Put(object)
	rig.Must(err)
	synctest.Wait()

	return object, ref
}

func TestFullIndexEvictsColdObjects(t *testing.T) {
	withRig(t, func(t *rapid.T, rig *booktest.Rig) {
		limit := rapid.IntRange(format.QuickslotsPerBlock, 300).Draw(t, "slots")
		rig.Book.LimitIndex(int64(limit) * book.SlotBytes)

		hot, hotRef := putSmall(rig, "hot", "")

		for number := range 2 * limit {
			rig.Book.Touch(hotRef, rig.Book.Store(0))
			putSmall(rig, fmt.Sprint(number), "")

			if used := int(rig.Book.SlotsUsed()); used > limit || used < min(number, limit*3/4) {
				t.Fatalf("after %d objects, %d of %d slots are in use", number, used, limit)
			}
		}

		rig.Verify(hot)
	})
}

func TestOldestVariantMakesWay(t *testing.T) {
	withRig(t, func(t *rapid.T, rig *booktest.Rig) {
		var kept []booktest.Object

		// Among this many variants some hashes collide, and those variants replace each other.
		hashOf := func(object booktest.Object) uint16 {
			description := object.Description()

			return rig.Book.VariantHash(description.Vary, description.Variant)
		}

		for _, variant := range rapid.SliceOfN(rapid.IntRange(0, 4*book.MaxVariants), 2*book.MaxVariants, -1).Draw(t, "variants") {
			object, _ := putSmall(rig, "key", fmt.Sprint(variant))
			kept = append(slices.DeleteFunc(kept, func(old booktest.Object) bool { return hashOf(old) == hashOf(object) }), object)
			kept = kept[max(len(kept)-book.MaxVariants, 0):]
		}

		if used := int(rig.Book.SlotsUsed()); used != len(kept) {
			t.Fatalf("the key has %d variants, not %d", used, len(kept))
		}

		for _, object := range kept {
			rig.Verify(object)
		}
	})
}

// Without a remap, a segment's list of slots is pruned as it grows. It must keep every live slot.
func TestRewritesKeepTheMapSmallAndWhole(t *testing.T) {
	withRig(t, func(t *rapid.T, rig *booktest.Rig) {
		const rewrites = 600

		live, spread := map[string]booktest.Object{}, rapid.IntRange(1, 40).Draw(t, "keys")

		live["kept"], _ = putSmall(rig, "kept", "")
		for number := range rewrites {
			key := fmt.Sprint(number % spread)
			live[key], _ = putSmall(rig, key, "")
		}

		var located []store.LiveExtent

		for segment := range rig.Stores[0].Segments() {
			slots := rig.Stores[0].Slots(segment)
			if len(slots) > rewrites*2/3 {
				t.Fatalf("a segment lists %d slots for %d objects", len(slots), len(live))
			}

			located = append(located, store.Within(rig.Stores[0].Bounds(segment), rig.Book.Locate(nil, slots))...)
		}

		if len(located) != len(live) {
			t.Fatalf("the segments list %d of %d objects", len(located), len(live))
		}
	})
}

func TestClosedBookRefusesObjects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := booktest.New(t, 1, booktest.Config(storeSize))
		defer rig.Stores[0].Close()

		remap(rig)
		rig.Must(rig.Book.Close())

		if _, err := rig.Put(booktest.Object{Sequence: rig.Sequence.Next(), Key: "late"}); !errors.Is(err, book.ErrClosed) {
			t.Fatalf("an insert after Close returns %v", err)
		}
	})
}
