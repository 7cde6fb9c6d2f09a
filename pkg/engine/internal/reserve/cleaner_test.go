package reserve

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/booktest"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const storeSize = 2 << 20

func TestMain(m *testing.M) { booktest.Main(m, 40) }

// stored is an object that the model expects in the store.
type stored struct {
	booktest.Object
	ref book.Ref
}

// machine writes to a store and runs its cleaner's turns in between, never at the same time,
// so a failing case replays exactly. Its model is the list of objects. An object may leave
// that list only if the test removes it, or the cleaner announces its eviction.
type machine struct {
	t       *rapid.T
	rig     *booktest.Rig
	cleaner *Cleaner
	random  *rand.Rand

	objects []stored
	evicted int
}

func withMachine(t *testing.T, property func(*rapid.T, *machine)) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			seed := rapid.Uint64().Draw(t, "seed")

			m := &machine{t: t, rig: booktest.New(t, seed, booktest.Config(storeSize)), random: rand.New(rand.NewPCG(seed, 0))}
			defer m.rig.Close()

			m.startCleaner()
			property(t, m)
		})
	})
}

func (m *machine) startCleaner() {
	m.cleaner = New(m.rig.Book, m.rig.Stores[0], func(victims []book.Ref) {
		m.objects = slices.DeleteFunc(m.objects, func(object stored) bool {
			if !slices.Contains(victims, object.ref) {
				return false
			}

			// The engine copies a victim to a slower store at this point.
			m.rig.Verify(object.Object)
			m.evicted++

			return true
		})
	})
}

// settle runs the cleaner until it has nothing to do.
func (m *machine) settle() {
	const maxTurns = 100

	for turns := 0; m.cleaner.turn(); turns++ {
		synctest.Wait()

		if turns == maxTurns {
			m.t.Fatalf("the cleaner is still busy after %d turns", turns)
		}
	}

	synctest.Wait()
}

// put writes an object of up to about maxLength bytes. However full the store is, that must work.
func (m *machine) put(maxLength int) stored {
	sequence := m.rig.Sequence.Next()
	object := stored{Object: booktest.Object{Sequence: sequence, Key: fmt.Sprint(sequence), Expires: time.Now().Add(time.Hour)}}

	if length := maxLength/4 + m.random.IntN(maxLength*3/4); m.random.IntN(2) == 0 {
		object.MetaLength = length
	} else {
		object.Chunks, object.ChunkLength = 2, length/2
	}

	var err error

	done := make(chan struct{})

	go func() {
		defer close(done)

		object.ref, err = m.rig.Put(object.Object)
	}()

	for {
		synctest.Wait()

		select {
		case <-done:
			m.rig.Must(err)
			m.objects = append(m.objects, object)
			m.settle()

			return object
		default:
			m.cleaner.turn() // the writer waits for room
		}
	}
}

// fill writes that many bytes, and calls between after each object.
func (m *machine) fill(bytes int64, maxLength int, between func()) {
	appended := &m.rig.Stores[0].Appended

	for goal := appended.Load() + bytes; appended.Load() < goal; between() {
		m.put(maxLength)
	}
}

func (m *machine) touch(object stored) { m.rig.Book.Touch(object.ref, m.rig.Book.Store(0)) }

func (m *machine) touchAny() { m.touch(m.objects[m.random.IntN(len(m.objects))]) }

func (m *machine) removeShare(share float64) {
	m.objects = slices.DeleteFunc(m.objects, func(object stored) bool {
		return m.random.Float64() < share && m.rig.Book.Remove(object.ref)
	})
	m.rig.Must(m.rig.Book.Sync())
}

// verify checks that the book has exactly the model's objects, with the right bytes.
func (m *machine) verify() {
	for _, object := range m.objects {
		m.rig.Verify(object.Object)
	}

	if count := len(slices.Collect(m.rig.Book.Objects())); count != len(m.objects) {
		m.t.Fatalf("the book has %d objects, not %d", count, len(m.objects))
	}
}

func drawMaxLength(t *rapid.T) int {
	return rapid.SampledFrom([]int{40 << 10, 16 << 10, 100 << 10}).Draw(t, "longest object")
}

func TestCleanerMakesRoomAndKeepsBytes(t *testing.T) {
	withMachine(t, func(t *rapid.T, m *machine) {
		for range rapid.IntRange(3, 6).Draw(t, "phases") {
			m.fill(storeSize/2, drawMaxLength(t), m.touchAny)

			open := m.rig.Stores[0]
			if shortfall, _ := open.Shortfall(); shortfall > 0 {
				t.Fatalf("the cleaner rests, but the reserve is %d bytes short", shortfall)
			}

			if moved := int64(open.Counters.BytesMoved.Load()); moved > open.Target+open.Appended.Load()/4 {
				t.Fatalf("%d bytes were moved for %d new bytes", moved, open.Appended.Load())
			}

			switch rapid.SampledFrom([]string{"nothing", "purge", "crash"}).Draw(t, "then") {
			case "purge":
				m.removeShare(rapid.Float64Range(0, 1).Draw(t, "share"))
			case "crash":
				m.rig.Must(m.rig.Book.Sync())
				synctest.Wait()
				m.rig.Crash()
				m.startCleaner()
			}
		}

		m.verify()
	})
}

func TestCleanerUsesFreeSpaceBeforeItEvicts(t *testing.T) {
	withMachine(t, func(t *rapid.T, m *machine) {
		maxLength := drawMaxLength(t)

		for range 2 {
			m.fill(storeSize/2, maxLength, func() {})

			var purged []store.LiveExtent
			for _, object := range m.objects {
				purged = m.rig.Book.Locate(purged, []uint32{object.ref.Slot})
			}

			m.removeShare(1)
			m.settle()

			// Emptied segments are remapped before any writer needs them. Only the writer's
			// open run is still held.
			all := len(purged)
			if free := slices.DeleteFunc(purged, func(live store.LiveExtent) bool { return !m.rig.Stores[0].IsFree(live.Extent) }); len(free) < all/2 {
				t.Fatalf("the space of only %d of %d purged objects is listed", len(free), all)
			}
		}

		if m.fill(storeSize/2, maxLength, func() {}); m.evicted > 0 {
			t.Fatalf("%d objects were evicted from a store that is half empty", m.evicted)
		}
	})
}

func TestCleanerSparesHotObjects(t *testing.T) {
	withMachine(t, func(t *rapid.T, m *machine) {
		const maxLength, hotEvery = 16 << 10, 8

		// Hot objects lie among cold ones, so they are in the way of every long run.
		m.fill(storeSize*3/4, maxLength, func() {})

		var hot []stored
		for index := 0; index < len(m.objects); index += hotEvery {
			hot = append(hot, m.objects[index])
		}

		m.fill(storeSize, drawMaxLength(t), func() {
			for _, object := range hot {
				m.touch(object)
			}
		})

		for _, object := range hot {
			m.rig.Verify(object.Object)
		}

		if used := m.rig.Stores[0].Used(); m.evicted == 0 || used < storeSize/2 {
			t.Fatalf("after %d evictions, %d bytes are in use", m.evicted, used)
		}
	})
}

func TestShrinkingKeepsWhatFits(t *testing.T) {
	withMachine(t, func(t *rapid.T, m *machine) {
		const maxLength = 16 << 10

		m.fill(storeSize*3/4, maxLength, m.touchAny)
		m.removeShare(rapid.Float64Range(0, 0.7).Draw(t, "purged share"))

		// A resize has the store to itself, with no writer's run still open.
		m.rig.Restart()
		m.startCleaner()

		limit := rapid.Int64Range(storeSize/4, storeSize*3/4).Draw(t, "limit") / format.BlockSize * format.BlockSize
		before, allowed := m.rig.Stores[0].Used(), limit*3/4
		m.rig.Must(m.cleaner.EvictDownTo(allowed))

		if used := m.rig.Stores[0].Used(); used > allowed || used < min(before, allowed-2*maxLength) {
			t.Fatalf("%d bytes are left of %d, where %d are allowed", used, before, allowed)
		}

		m.objects = slices.DeleteFunc(m.objects, func(object stored) bool { return !m.rig.Book.Live(object.ref) })

		if done, err := m.cleaner.MoveBelow(t.Context(), limit); !done || err != nil {
			t.Fatalf("%d bytes were not packed into %d: %v", m.rig.Stores[0].Used(), limit, err)
		}

		// The moves are durable, so the rest of the file may be cut off.
		synctest.Wait()
		m.rig.Crash()
		m.rig.Must(m.rig.Disk.WriteRaw("/store0", limit, make([]byte, storeSize-limit)))
		m.verify()
	})
}
