package engine

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/format"
)

const storeCounters = "MSE4_STORE.book.store1."

// churn overfills a store and its book with objects of which some are hot.
func (r *rig) churn() {
	for number := range 2500 {
		r.put(fmt.Sprint("key", number), 8*kib)
		r.has(fmt.Sprint("key", number/7*7))
	}

	time.Sleep(2 * time.Second)
}

func afterChurn(name string) func(*rig) int64 {
	return func(r *rig) int64 {
		r.churn()

		return r.counter(name)
	}
}

func atRest(name string) func(*rig) int64 {
	return func(r *rig) int64 { return r.counter(name) }
}

// widestTransfer returns the longest write of a checkpoint into one of the tables.
func widestTransfer(quickslots bool) func(*rig) int64 {
	return func(r *rig) (widest int64) {
		var mu sync.Mutex

		r.fill("key", 500, 0)
		r.disk.Inject(func(operation aio.Operation) aio.Fault {
			mu.Lock()
			defer mu.Unlock()

			inQuickslots := operation.Offset < format.SlotOffset(0)
			if operation.Kind == aio.KindWrite && operation.Path == "/book" && operation.Offset < format.SlotOffset(500) && inQuickslots == quickslots {
				widest = max(widest, operation.Length)
			}

			return aio.Fault{}
		})
		r.restart()

		return widest
	}
}

func hitsAfterAFlip(r *rig) int64 {
	r.put("key", 10*kib)
	r.offline(func() { r.must(r.disk.FlipBit("/book.store1", format.StoreDataStart+5*kib, 0)) })
	r.damaged = true

	if object, err := r.Lookup([]byte("key"), nil); err == nil {
		object.Close()
	}

	return r.counter("MAIN.n_object")
}

// TestEachSettingHasItsEffect measures something under the default and under another
// value, which must raise it or lower it. Tests of their own show the other settings.
func TestEachSettingHasItsEffect(t *testing.T) {
	const raises, lowers = 1, -1

	type settings struct {
		*conf.Env
		book  *conf.Book
		store *conf.Store
	}

	cases := map[string]struct {
		change  func(settings)
		effect  int64
		measure func(*rig) int64
	}{
		"memcache_chunksize": {func(s settings) { s.MemcacheChunkSize = 4 * kib }, raises, func(r *rig) int64 {
			r.must(r.store(describe("key"), Placement{Stores: "none"}, make([]byte, mib)))

			return r.counter("MSE4_MEM.c_allocation")
		}},
		"shortlived": {func(s settings) { s.Shortlived = 48 * time.Hour }, raises, afterChurn("MSE4.c_ephemeral_shortlived")},
		"default_subdivisions": {func(s settings) { s.DefaultSubdivisions = 1 }, lowers, func(r *rig) (disorder int64) {
			r.offline(func() { r.env.Eviction, r.env.DefaultStores = conf.LRU, conf.NoStores })

			// One order of eviction leaves one run of the newest objects.
			last := false
			for _, key := range r.fill("key", 2000, 8*kib) {
				if now := r.has(key); now != last {
					last, disorder = now, disorder+1
				}
			}

			return disorder
		}},
		"eviction": {func(s settings) { s.Eviction = conf.LRU }, lowers, func(r *rig) int64 {
			r.churn()

			return int64(r.hits(numbered("key", 700)))
		}},
		"banjournal_size":              {func(s settings) { s.book.BanJournalSize = 16 * kib }, lowers, atRest("MSE4_BANJRN.book.g_space")},
		"slotjournal_line_len":         {func(s settings) { s.book.SlotJournalLineLen = 1 }, raises, afterChurn("MSE4_BOOK.book.c_journal_waits")},
		"slot_table_aio_requests":      {func(s settings) { s.book.SlotTableAIORequests = 1 }, lowers, widestTransfer(false)},
		"quickslot_table_aio_requests": {func(s settings) { s.book.QuickslotTableAIORequests = 1 }, lowers, widestTransfer(true)},
		"slot_reserve": {func(s settings) { s.book.SlotReserve = 50 }, raises, func(r *rig) int64 {
			r.fill("key", 3000, 0)
			synctest.Wait()

			return r.counter("MSE4_BOOK.book.g_slots_unused")
		}},
		"slot_liberator_batch_size": {func(s settings) { s.book.SlotLiberatorBatchSize = 1 }, lowers, func(r *rig) int64 {
			for number := 0; r.counter("MSE4_BOOK.book.c_objects_liberated") == 0; number++ {
				r.fill(fmt.Sprint(number, "-"), 10, 0)
				synctest.Wait()
			}

			return r.counter("MSE4_BOOK.book.c_objects_liberated")
		}},
		"segment_size": {func(s settings) { s.store.SegmentSize = 256 * kib }, raises, atRest(storeCounters + "g_segments")},
		"reserve_size": {func(s settings) { s.store.ReserveSize = 0 }, lowers, afterChurn(storeCounters + "g_reserve_bytes")},
		"reserve_minchunksize": {func(s settings) { s.store.ReserveMinChunkSize = 16 * kib }, lowers, func(r *rig) int64 {
			return r.books.all()[0].stores[0].current.Load().MinRun
		}},
		"alloc_chunksize": {func(s settings) { s.store.AllocChunkSize = 4 * kib }, raises, func(r *rig) int64 {
			r.put("key", mib)

			return r.counter("MSE4_BOOK.book.g_slots_used")
		}},
		"segment_remap_threshold": {func(s settings) { s.store.SegmentRemapThreshold = 0 }, lowers, func(r *rig) int64 {
			r.fill("purged", 300, 30*kib, "tag")
			r.purgeTag("tag", 300)

			time.Sleep(2 * time.Second)

			return r.counter(storeCounters + "g_reserve_bytes")
		}},
		"lru_painted": {func(s settings) { s.store.LRUPainted = 1 }, lowers, func(r *rig) int64 {
			// Every seventh object has a hit, and lies among others that have none.
			for round := range 5 {
				for index, key := range r.fill(fmt.Sprint(round, "-"), 500, 8*kib) {
					if index%7 == 0 {
						r.has(key)
					}
				}
			}

			return r.counter(storeCounters + "c_bytes_moved")
		}},
		"write_checksum":  {func(s settings) { s.store.WriteChecksum = false }, raises, hitsAfterAFlip},
		"verify_checksum": {func(s settings) { s.store.VerifyChecksum = false }, raises, hitsAfterAFlip},
	}

	for name, test := range cases {
		t.Run(name, func(t *testing.T) {
			var before, after int64

			env := testEnv(testBook("book", mib, 10*mib))
			withRig(t, env, func(r *rig) { before = test.measure(r) })

			test.change(settings{&env, &env.Books[0], &env.Books[0].Stores[0]})
			withRig(t, env, func(r *rig) { after = test.measure(r) })

			if (after-before)*test.effect <= 0 {
				t.Errorf("it went from %d to %d", before, after)
			}
		})
	}
}

func TestSlotJournalPercentageSizesTheJournal(t *testing.T) {
	env := testEnv(testBook("book", 4<<30, 10*mib))
	env.Books[0].SlotJournalPercentage = 1

	withRig(t, env, func(r *rig) {
		if size := format.Copies * r.image().Super.RingSize; size < 40*mib || size > 41*mib {
			t.Errorf("the journal has %d bytes", size)
		}
	})
}

func TestHugePagesAreAskedForAndMayBeRefused(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		var log bytes.Buffer

		r.put("key", kib, "tag")
		r.must(r.Close())

		book := &r.env.Books[0]
		book.QuickslotReservedHugepages, book.SlotReservedHugepages, book.QuickslotHugepages, book.SlotHugepages = true, true, true, true

		var err error
		r.Engine, err = Open(r.env, Options{FS: r.disk, FixedMemory: true, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		r.must(err)
		r.purgeTag("tag", 1)

		if !strings.Contains(log.String(), "asked for huge pages") {
			t.Errorf("the log has %q", log.String())
		}
	})
}
