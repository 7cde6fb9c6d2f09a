package engine

import (
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/format"
)

func TestStoreChoicesMatchEachWeighting(t *testing.T) {
	const objects = 3000

	// The first store has 10m with 2m free, and the second 30m.
	shares := map[conf.StoreSelect]float64{
		conf.SelectSize: 10.0 / 40, conf.SelectAvailable: 2.0 / 32, conf.SelectSmooth: 12.0 / 72,
		conf.SelectFlat: 0.5, conf.SelectRoundRobin: 0.5,
	}

	for weighting, want := range shares {
		withRig(t, testEnv(testBook("book", 8*mib, 10*mib, 30*mib)), func(r *rig) {
			r.must(r.store(describe("filler"), Placement{Stores: "store1"}, make([]byte, 8*mib)))

			for _, key := range numbered("key", objects) {
				r.must(r.store(describe(key), Placement{Weighting: weighting}, nil))
			}

			got := float64(r.counter("MSE4_STORE.book.store1.g_objects")-1) / objects
			if math.Abs(got-want) > 0.045 {
				t.Errorf("%s: %.3f, want %.3f", weighting, got, want)
			}
		})
	}
}

func withCategories(env conf.Env) conf.Env {
	env.DefaultCategory = conf.FailCategory
	env.Categories = []conf.Category{
		{Name: "pages", MemoryWeight: 1},
		{Name: "media", MemoryWeight: 3, Children: []conf.Category{
			{Name: "video", MemoryWeight: 1, Stores: []string{"book.store2"}},
			{Name: "images", MemoryWeight: 1, Subdivisions: 1},
		}},
	}

	return env
}

func TestPlacement(t *testing.T) {
	env := testEnv(testBook("book", mib, 10*mib, 10*mib))
	env.Books[0].Tags, env.Books[0].Stores[1].Tags = []string{"local"}, []string{"slow"}

	none := env
	none.DefaultStores = conf.NoStores

	cases := []struct {
		env       conf.Env
		placement Placement
		location  string
		counter   string
		err       error
	}{
		{env: env, placement: Placement{Stores: "slow"}, location: "book.store2"},
		{env: env, placement: Placement{Stores: "store1"}, location: "book.store1"},
		{env: env, placement: Placement{Stores: "local", Weighting: conf.SelectRoundRobin}, location: "book.store2"},
		{env: env, placement: Placement{Stores: "typo"}, err: ErrNoStore},
		{env: none, counter: "MSE4.c_ephemeral_none"},
		{env: none, placement: Placement{Stores: "slow"}, location: "book.store2"},
		{env: testEnv(), counter: "MSE4.c_ephemeral_no_stores"},
		{env: withCategories(env), err: ErrNoCategory},
		{env: withCategories(env), placement: Placement{Category: "media"}, err: ErrNoCategory},
		{env: withCategories(env), placement: Placement{Category: "media.video"}, location: "book.store2"},
		{env: withCategories(env), placement: Placement{Category: "pages"}, counter: "MSE4.c_ephemeral_no_stores"},
	}

	for _, test := range cases {
		withRig(t, test.env, func(r *rig) {
			if err := r.store(describe("key"), test.placement, nil); !errors.Is(err, test.err) {
				t.Fatalf("%+v gave %v", test.placement, err)
			}

			if test.err == nil && r.location("key") != test.location {
				t.Errorf("%+v went to %q", test.placement, r.location("key"))
			}

			if test.counter != "" {
				r.expectCounter(test.counter, 1)
			}
		})
	}
}

func TestScanCannotPushACategoryBelowItsShare(t *testing.T) {
	env := withCategories(testEnv())
	env.Categories[1].Children[0].Stores = nil

	withRig(t, env, func(r *rig) {
		scan := func(category string) {
			for _, key := range numbered(category, 2000) {
				r.must(r.store(describe(key), Placement{Category: category}, make([]byte, 10*kib)))
			}
		}

		expectShare := func(category string, want float64) {
			t.Helper()

			if got := float64(r.counter("MSE4_CAT.("+category+").g_bytes")) / float64(r.counter("MSE4_MEM.g_bytes")); math.Abs(got-want) > 0.01 {
				t.Errorf("%s has %.3f of memory, want %.3f", category, got, want)
			}
		}

		scan("pages")
		expectShare("pages", 1)

		scan("media.images")
		expectShare("pages", 0.25)

		scan("media.video")
		expectShare("pages", 0.25)
		expectShare("media.images", 0.375)
	})
}

func TestObjectsMoveBetweenFastAndSlowStores(t *testing.T) {
	oneBook, apart := testEnv(testBook("one", 2*mib, 10*mib, 40*mib)), testEnv(testBook("one", mib, 10*mib), testBook("two", mib, 40*mib))

	for slow, env := range map[string]conf.Env{"one.store2": oneBook, "two.store1": apart} {
		env.Books[0].Stores[0].DemoteTo = slow

		withRig(t, env, func(r *rig) {
			keys := append(r.fill("large", 5, mib), r.fill("small", 500, 40*kib)...)
			time.Sleep(time.Second)
			r.crash()
			r.expectCounter("MAIN.n_object", int64(len(keys)))

			for _, key := range []string{"large0", "small0"} {
				if got := r.location(key); got != slow {
					t.Fatalf("cold %s is in %s", key, got)
				}

				r.expect(true, key)
				synctest.Wait()

				if got := r.location(key); got != "one.store1" {
					t.Fatalf("hot %s is in %s", key, got)
				}
			}

			r.expect(true, keys...)
		})
	}
}

func TestLongQueueKeepsNewObjectsInMemory(t *testing.T) {
	env := oneStore(10 * mib)
	env.Books[0].Stores[0].AIORequests, env.Books[0].Stores[0].AIOQueueLength = 1, 2

	withRig(t, env, func(r *rig) {
		keys := r.fill("key", 3, kib)
		r.restart()

		resume := make(chan struct{})

		r.disk.Inject(func(aio.Operation) aio.Fault {
			<-resume

			return aio.Fault{}
		})

		for _, key := range keys {
			go r.has(key)
		}

		synctest.Wait()
		r.expectCounter("MSE4_STORE.book.store1.g_io_queued", 2)
		r.put("new", kib)
		close(resume)
		synctest.Wait()

		r.expectCounter("MSE4.c_ephemeral_queue", 1)
		r.expectCounter("MSE4_MEM.g_objects_ephemeral", 1)
	})
}

func TestReadersOfOneObjectShareOneRead(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100*kib)
		r.restart()

		r.disk.Inject(func(aio.Operation) aio.Fault {
			time.Sleep(time.Millisecond)

			return aio.Fault{}
		})

		for range 20 {
			go func() {
				if !r.has("key") {
					t.Error("a miss")
				}
			}()
		}

		time.Sleep(100 * time.Millisecond)
		r.disk.Inject(nil)
		r.expectCounter("MSE4_STORE.book.store1.c_io_finished_read", 3)
	})
}

func TestManyStoresGetTheirSharesWithoutAllBeingCompared(t *testing.T) {
	const objects = 4000

	sizes := []int64{16 * mib, 16 * mib, 32 * mib, 64 * mib, 32 * mib}

	withRig(t, testEnv(testBook("book", 8*mib, sizes...)), func(r *rig) {
		stores := r.books.stores()
		r.must(r.Offline(stores[4].name()))

		chosen := map[*storeDevice]float64{}

		for range objects {
			target, err := r.placer.chooseStore(r.categories.leaves[0], Placement{Weighting: conf.SelectSize}, &format.Description{}, time.Hour)
			r.must(err)
			chosen[target.device] += 1.0 / objects
		}

		for index, want := range []float64{0.125, 0.125, 0.25, 0.5, 0} {
			if got := chosen[stores[index]]; math.Abs(got-want) > 0.05 {
				t.Errorf("store %d got a share of %.2f, want %.2f", index, got, want)
			}
		}
	})
}
