package engine

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/reserve"
)

// during runs work once, in the middle of the nth such operation on a device.
func (r *rig) during(path string, kind aio.Kind, nth int64, work func()) {
	var count atomic.Int64

	r.disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Path == path && operation.Kind == kind && count.Add(1) == nth {
			work()
		}

		return aio.Fault{}
	})
}

func TestBooksThatWereApartDoNotShareBodies(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		r.putIn("two", "before", 200*kib)
		r.must(r.Offline("two"))
		r.restart()
		r.putIn("one", "meanwhile", 200*kib)
		r.must(r.Online("two"))
		r.expect(true, "meanwhile", "before")
	})
}

func TestPurgeThatReachedOnlyAStandInHolds(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100)
		r.offline(func() {
			r.must(errors.Join(r.disk.Rename("/book", "/unmounted"), r.disk.Rename("/book.store1", "/unmounted.store1")))
			r.configure()
		})

		r.must(second(r.Purge([]byte("key"), Hard)))
		r.offline(func() {
			r.must(errors.Join(r.disk.Rename("/unmounted", "/book"), r.disk.Rename("/unmounted.store1", "/book.store1")))
		})
		r.expect(false, "key")
	})
}

func TestPurgeHoldsAgainstAnOldCopyThatToolsHaveOpened(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		copies := map[string][]byte{"/book": nil, "/book.store1": nil}

		r.put("key", 100)
		r.offline(func() {
			for path := range copies {
				var err error
				copies[path], err = r.disk.ReadFile(path)
				r.must(err)
			}
		})

		r.must(second(r.Purge([]byte("key"), Hard)))
		r.offline(func() {
			for path, content := range copies {
				r.must(r.disk.ReplaceFile(path, content))
			}

			for range 3 {
				image, err := r.supervisor.opener.Book(r.env.Books[0])
				r.must(err)

				opened, err := r.supervisor.opener.Recover(image, r.env.Books[0], r.env.Eviction)
				r.must(err)
				r.must(opened.Close())
			}
		})
		r.expect(false, "key")

		r.put("new", 100)
		r.restart()
		r.expect(true, "new")
	})
}

func TestFailedBookServesNothingWhileItWaitsToBeTakenOut(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100)

		r.books.all()[0].lifecycle.Lock()
		defer r.books.all()[0].lifecycle.Unlock()

		_ = r.books.all()[0].current.Load().Trip(errors.New("a fault"))
		r.damaged = true
		r.expect(false, "key")
	})
}

func TestBookThatLeavesDuringASweepKeepsItsObjects(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		keys := r.fill("key", 100, 100)
		r.must(r.Ban("meta nothing"))

		// The state in the middle of a stop: the stores are gone, and the book still commits.
		device, current := r.books.all()[0], r.books.all()[0].current.Load()
		store := current.Store(0).Online.Load()

		r.during("/book.store1", aio.KindRead, 10, func() {
			device.current.Store(nil)
			current.Store(0).Online.Store(nil)
		})
		time.Sleep(2 * time.Second)

		current.Store(0).Online.Store(store)
		device.current.Store(current)
		r.expect(true, keys...)
	})
}

func TestStoreThatReturnsAtOnceLosesNothingNew(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		late, err := r.Create(r.Ticket(), describe("late"), Placement{}, 0)
		r.must(err)
		r.put("early", 100)

		r.during("/book", aio.KindSync, 1, func() { _ = late.Commit() })
		r.must(errors.Join(r.Offline("store1"), r.Online("store1")))

		r.put("new", 100)
		r.restart()
		r.expect(true, "early", "new")
	})
}

func TestRefreshCarriesNoBodyPastABanOnItsOldHeaders(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100)

		old, newer := r.lookup("key"), describe("key")
		defer old.Close()

		r.must(r.Ban("meta ^of key"))

		newer.Meta = []byte("other")
		if !errors.Is(r.Refresh(old, newer), ErrNotStored) {
			t.Error("it was refreshed")
		}
	})
}

func TestRefreshesLeaveOneObjectAndNoLitter(t *testing.T) {
	env := oneStore(10 * mib)
	env.Books[0].Stores[0].AllocChunkSize = 4 * kib

	for _, stores := range []string{"all", "none"} {
		withRig(t, env, func(r *rig) {
			description := describe("key")
			description.Vary = "first"
			r.must(r.store(description, Placement{Stores: stores}, bodyOf("key", 3*mib)))

			for number := range 700 {
				old := r.lookup("key")
				description.Vary = fmt.Sprint("header", number)
				r.must(r.Refresh(old, description))
				old.Close()
			}

			r.expectCounter("MAIN.n_object", 1)
			r.expect(true, "key")
		})
	}
}

func TestUnverifiedReadNoticesThatItsSpaceWasReused(t *testing.T) {
	env := oneStore(16 * mib)
	env.Books[0].Stores[0].VerifyChecksum = false

	withRig(t, env, func(r *rig) {
		r.put("key", 40*kib)
		r.restart()
		synctest.Wait()

		service := r.books.all()[0].stores[0].current.Load()
		extents := service.book.Locate(nil, []uint32{0})

		r.during("/book.store1", aio.KindRead, 1, func() {
			reserve.Move(service.book, service.Store, extents)
			r.must(errors.Join(r.Sync(), r.disk.WriteRaw("/book.store1", extents[0].Extent.Offset+8*kib, noise[:kib])))
		})
		r.expect(true, "key")
	})
}

func TestEverythingAtOnce(t *testing.T) {
	for _, admit := range []conf.Admission{conf.AdmitFirstRequest, conf.AdmitSecondRequest} {
		t.Run(string(admit), func(t *testing.T) { doEverythingAtOnce(t, admit) })
	}
}

func doEverythingAtOnce(t *testing.T, admit conf.Admission) {
	env := twoBooks()
	env.Books[0].Stores[0].DemoteTo, env.Books[0].Stores[0].Admit = "two", admit

	withRig(t, env, func(r *rig) {
		var workers sync.WaitGroup

		for worker := range uint64(8) {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(worker, 0))
				for range 400 {
					r.doAnything(random, fmt.Sprint("own", worker))
				}
			})
		}

		workers.Wait()
		r.must(errors.Join(r.Online("one"), r.Online("two"), r.Online("one.store1"), r.Online("two.store1")))
	})
}

// doAnything ignores refusals, which the other goroutines may have caused. Only the
// caller writes its own key, so that must be gone after its invalidation.
func (r *rig) doAnything(random *rand.Rand, own string) {
	key, size := fmt.Sprint("key", random.IntN(300)), pick(random, 100, 20*kib, 70*kib, 400*kib)

	switch choice := random.IntN(200); {
	case choice == 0:
		id := pick(random, "one", "two", "one.store1", "two.store1")
		_, _ = r.Offline(id), r.Online(id)
	case choice == 1:
		_ = r.SetMemoryTarget(conf.MemoryTarget{Bytes: pick[int64](random, 4*mib, 12*mib)})
	case choice < 10:
		_ = r.store(describe(own, own), Placement{}, bodyOf(own, size))
		r.has(own)

		err := pick(random,
			func() error { return second(r.Purge([]byte(own), Hard)) },
			func() error { return second(r.PurgeTags([]string{own}, Hard)) },
			func() error { return r.Ban("^" + own + "$") })()
		if err != nil || r.has(own) {
			r.t.Errorf("%s came back (%v)", own, err)
		}
	case choice < 30:
		key = pick(random, key, fmt.Sprint("own", random.IntN(8)))
		if object, err := r.Lookup([]byte(key), nil); err == nil {
			_ = r.Refresh(object, describe(key, key))
			object.Close()
		}
	case choice < 40:
		r.WriteAdmitted()
	case choice < 100:
		_ = r.store(describe(key, key), Placement{Stores: pick(random, "", "", "none")}, bodyOf(key, size))
	default:
		r.has(key)
	}
}

func TestBookThatTakesAnothersPlaceSharesNothingWithIt(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		move := func(from, to string) {
			r.must(errors.Join(r.disk.Rename(from, to), r.disk.Rename(from+".store1", to+".store1")))
		}

		// Each is the first object of its book, so they have the same slot and sequences.
		r.put("spare", mib)
		r.offline(func() {
			move("/book", "/spare")
			r.configure()
		})
		r.put("key", mib)

		slow := r.lookup("key")
		defer slow.Close()

		r.must(r.Offline("book"))
		move("/book", "/removed")
		move("/spare", "/book")
		r.must(r.Online("book"))

		r.expect(true, "spare")
		r.expect(false, "key")

		if body, _ := readBody(slow); !bytes.HasPrefix(bodyOf("key", mib), body) {
			t.Error("a reader from before got other bytes")
		}
	})
}

func TestPromotionToAFailingStoreLosesNothing(t *testing.T) {
	env := twoBooks()
	env.Books[0].Stores[0].DemoteTo = "two"

	withRig(t, env, func(r *rig) {
		r.putIn("two", "key", kib)
		r.failOn("/one.store1", aio.KindSync)

		r.expect(true, "key", "key")
		time.Sleep(time.Second)
		r.disk.Inject(nil)

		if r.status("one.store1").Online {
			t.Fatal("no promotion was tried")
		}

		r.expect(true, "key")
	})
}
