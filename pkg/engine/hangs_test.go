package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/watchdog"
	"mse/pkg/engine/provision"
	"mse/pkg/format"
)

// hang stalls the given kinds of operation, or all kinds if none is given, on every path with a prefix.
// A final $ in the prefix stands for the end of the path.
func (r *rig) hang(prefix string, kinds ...aio.Kind) (resume func()) {
	return r.disk.Stall(func(operation aio.Operation) bool {
		return strings.HasPrefix(operation.Path+"$", prefix) && (len(kinds) == 0 || slices.Contains(kinds, operation.Kind))
	})
}

// within fails the test if work takes longer on the simulated clock.
func (r *rig) within(limit time.Duration, work func()) {
	r.t.Helper()

	began := time.Now()
	work()

	if took := time.Since(began); took > limit {
		r.t.Fatalf("it took %v, want at most %v", took, limit)
	}
}

func (r *rig) expectState(id, want string) {
	r.t.Helper()

	state := "offline"
	if status := r.status(id); status.Stalled {
		state = "stalled"
	} else if status.Online {
		state = "online"
	}

	if state != want {
		r.t.Fatalf("%s is %s, want %s: %+v", id, state, want, r.status(id))
	}
}

func (r *rig) fillIn(stores, prefix string, count, size int) []string {
	r.t.Helper()

	keys := numbered(prefix, count)
	for _, key := range keys {
		r.putIn(stores, key, size)
	}

	return keys
}

func TestHungWritesAreBypassed(t *testing.T) {
	for _, id := range []string{"two", "two.store1"} {
		for _, kind := range []aio.Kind{aio.KindWrite, aio.KindSync} {
			for _, tooLong := range []bool{false, true} {
				t.Run(fmt.Sprint(id, " ", kind, " ", tooLong), func(t *testing.T) {
					withRig(t, twoBooks(), func(r *rig) { bypassHungWrites(r, id, kind, tooLong) })
				})
			}
		}
	}
}

func bypassHungWrites(r *rig, id string, kind aio.Kind, tooLong bool) {
	before := r.fill("before", 20, 10*kib)
	r.must(r.Sync())

	resume := r.hang("/"+id+"$", kind)
	defer resume()

	// This is more than the write buffers hold.
	r.within(promptly, func() { r.fill("during", 60, 50*kib) })
	time.Sleep(2 * time.Second)
	r.expectState(id, "stalled")

	family := map[string]string{"two": "MSE4_BOOK.", "two.store1": "MSE4_STORE."}[id]
	r.expectCounter(family+id+".g_stalled", 1)
	r.expectCounter(family+id+".c_stalls", 1)

	r.within(0, func() {
		for _, key := range r.fill("after", 10, 10*kib) {
			if at := r.location(key); at != "one.store1" {
				r.t.Fatalf("%s went to %q", key, at)
			}
		}

		r.expect(true, before...)
		r.must(r.SetMemoryTarget(conf.MemoryTarget{Bytes: 16 * mib}))
	})

	if tooLong {
		time.Sleep(r.env.IOTimeout - 4*time.Second)
		r.expectState(id, "stalled")
		time.Sleep(5 * time.Second)
		r.expectState(id, "offline")

		// The write that still hangs would land on the new service's data.
		if err := r.Online(id); err == nil || !strings.Contains(err.Error(), "has yet to finish") {
			r.t.Fatalf("bringing it online gave %v", err)
		}
	}

	resume()
	time.Sleep(time.Second)

	if tooLong {
		r.expectState(id, "offline")
		r.must(r.Online(id))
	}

	r.expectState(id, "online")
	r.putIn("two", "back", kib)
	r.restart()
	r.expect(true, append(before, "back")...)
}

func TestHungReadsAreMissesAndSpareTheOtherStore(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		hung, healthy := r.fillIn("two", "hung", 60, 100*kib), r.fillIn("one", "healthy", 20, 100*kib)
		r.restart()

		resume := r.hang("/two.store1", aio.KindRead)
		defer resume()

		// Together they want several times the read budget.
		var readers sync.WaitGroup
		for _, key := range hung {
			readers.Go(func() {
				if r.has(key) {
					t.Errorf("%s is a hit", key)
				}
			})
		}

		synctest.Wait()
		r.within(0, func() { r.expect(true, healthy...) })
		r.within(promptly, readers.Wait)
		r.within(0, func() { r.expect(false, hung...) })

		resume()
		time.Sleep(time.Second)
		r.expect(true, hung...)
	})
}

func TestStoreWhoseReadsHangGoesOffline(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		r.putIn("two", "key", kib)
		r.restart()

		defer r.hang("/two.store1", aio.KindRead)()

		r.expect(false, "key")
		time.Sleep(r.env.IOTimeout)
		r.expectState("two.store1", "offline")
		r.expectState("two", "online")
	})
}

func TestSlowDriveIsNotStalled(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		// Each device serves one request at a time, of 300 ms each.
		turns := map[string]chan struct{}{"/book": make(chan struct{}, 1), "/book.store1": make(chan struct{}, 1)}

		r.disk.Inject(func(operation aio.Operation) aio.Fault {
			if turn := turns[operation.Path]; turn != nil {
				turn <- struct{}{}
				time.Sleep(300 * time.Millisecond)
				<-turn
			}

			return aio.Fault{}
		})

		keys := r.fill("key", 100, 50*kib)
		r.must(r.books.all()[0].current.Load().Checkpoint())
		r.expectCounter("MSE4_STORE.book.store1.c_stalls", 0)
		r.expectCounter("MSE4_BOOK.book.c_stalls", 0)

		r.restart()
		r.expect(true, keys...)
	})
}

func TestSlowSyncLosesNothingWhileNoOtherStoreWaits(t *testing.T) {
	withRig(t, testEnv(testBook("book", 2*mib, 10*mib, 10*mib)), func(r *rig) {
		time.AfterFunc(3*time.Second, r.hang("/book.store1", aio.KindSync))

		keys := r.fillIn("store1", "key", 10, kib)
		r.within(promptly, func() { r.must(second(r.Purge([]byte(keys[0]), Hard))) })
		r.must(r.Sync())
		r.crash()
		r.expect(false, keys[0])
		r.expect(true, keys[1:]...)
	})
}

func TestStalledStoreDoesNotHoldUpItsBook(t *testing.T) {
	withRig(t, testEnv(testBook("book", 2*mib, 10*mib, 10*mib)), func(r *rig) {
		r.hang("/book.store2", aio.KindSync)
		r.putIn("store2", "lost", kib)
		r.putIn("store1", "kept", kib)
		r.within(promptly, func() { r.must(r.Sync()) })
		r.crash()
		r.expect(true, "kept")
		r.expect(false, "lost")
	})
}

func TestFullStoreKeepsEvictingBesideAStalledOne(t *testing.T) {
	withRig(t, testEnv(testBook("book", 2*mib, 4*mib, 4*mib)), func(r *rig) {
		r.fillIn("store1", "old", 100, 50*kib)
		r.must(r.Sync())

		defer r.hang("/book.store2")()

		r.putIn("store2", "unlucky", kib)
		time.Sleep(2 * time.Second)
		r.within(promptly, func() { r.fillIn("store1", "new", 200, 50*kib) })

		if at := r.location("new199"); at != "book.store1" {
			t.Errorf("the last object is in %q", at)
		}
	})
}

func TestInvalidationsPassAStalledBook(t *testing.T) {
	invalidations := map[string]func(*rig) error{
		"purge":        func(r *rig) error { return second(r.Purge([]byte("victim"), Hard)) },
		"tag":          func(r *rig) error { return second(r.PurgeTags([]string{"tag"}, Hard)) },
		"ban":          func(r *rig) error { return r.Ban("victim") },
		"ban on heads": func(r *rig) error { return r.Ban("meta victim") },
	}

	endings := map[string]func(r *rig, resume func()){
		"wakes up": func(r *rig, resume func()) {
			resume()
			time.Sleep(5 * time.Second)
			r.expect(false, "victim")

			// The invalidation must not be applied again, to the newer object.
			r.must(r.store(describe("victim", "tag"), Placement{Stores: "two"}, bodyOf("victim", 7)))
			r.restart()
			r.expect(true, "victim")
			r.must(second(r.Purge([]byte("victim"), Hard)))
		},
		"crash": func(r *rig, _ func()) { r.crash() },
		"crash just after waking": func(r *rig, resume func()) {
			resume()
			time.Sleep(300 * time.Millisecond)
			r.crash()
		},
		"given up": func(r *rig, resume func()) {
			time.Sleep(r.env.IOTimeout + time.Second)
			resume()
			synctest.Wait()
			r.must(r.Online("two"))
		},
	}

	for name, invalidate := range invalidations {
		for ending, end := range endings {
			for _, banJournal := range []int64{0, mib} {
				env := twoBooks()
				env.Books[0].BanJournalSize, env.Books[1].BanJournalSize = banJournal, banJournal

				t.Run(fmt.Sprint(name, ", ", ending, ", ", banJournal), func(t *testing.T) {
					withRig(t, env, func(r *rig) {
						r.must(r.store(describe("victim", "tag"), Placement{Stores: "two"}, bodyOf("victim", kib)))
						r.putIn("two", "bystander", kib)
						r.must(r.Sync())

						resume := r.hang("/two$")
						defer resume()

						r.within(promptly, func() { r.must(invalidate(r)) })
						r.within(0, func() { r.must(invalidate(r)) })
						r.expect(false, "victim")

						end(r, resume)
						r.expect(false, "victim")
						r.expect(true, "bystander")
					})
				})
			}
		}
	}
}

func TestBanOnHeadsWaitsOutAStalledStore(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		keys := r.fill("key", 10, kib)
		r.restart()

		time.AfterFunc(5*time.Second, r.hang("/book.store1"))
		r.within(promptly, func() { r.must(r.Ban("meta key0")) })
		time.Sleep(10 * time.Second)
		r.expectCounter("MAIN.bans", 0)
		r.expect(false, keys[0])
		r.expect(true, keys[1:]...)
	})
}

func TestPurgeByTagPassesABookThatHangsWhileReadingItsTags(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("tagged", kib, "tag")
		r.put("plain", kib)

		var (
			tagsHung atomic.Bool
			resume   func()
		)

		// The tags are the only slots that a start after a clean stop reads.
		slots := format.SlotOffset(0)

		r.offline(func() {
			resume = r.disk.Stall(func(operation aio.Operation) bool {
				hangs := operation.Path == "/book" && operation.Kind == aio.KindRead && operation.Offset == slots
				tagsHung.CompareAndSwap(false, hangs)

				return hangs
			})
		})
		defer resume()

		r.within(promptly, func() { r.must(second(r.PurgeTags([]string{"tag"}, Hard))) })

		if !tagsHung.Load() {
			t.Fatal("the tags did not hang")
		}

		resume()
		r.expect(false, "tagged")
		r.expect(true, "plain")
	})
}

func TestStalledDemotionTargetDoesNotStopItsSource(t *testing.T) {
	for _, hung := range []string{"/slow$", "/slow.store1"} {
		env := testEnv(testBook("fast", 2*mib, 4*mib), testBook("slow", 2*mib, 20*mib))
		env.Books[0].Stores[0].DemoteTo = "slow"

		withRig(t, env, func(r *rig) {
			defer r.hang(hung)()

			r.within(promptly, func() { r.fill("key", 400, 50*kib) })

			if at := r.location("key399"); at != "fast.store1" {
				t.Errorf("with %s hung, the last object is in %q", hung, at)
			}
		})
	}
}

func TestStartGivesUpAHungDevice(t *testing.T) {
	for _, id := range []string{"two", "two.store1"} {
		for _, kind := range []aio.Kind{aio.KindOpen, aio.KindRead, aio.KindWrite, aio.KindSync} {
			withRig(t, twoBooks(), func(r *rig) {
				keys := r.fill("key", 20, kib)
				r.must(r.Close())

				resume := r.hang("/"+id+"$", kind)
				defer resume()

				r.within(r.env.IOTimeout+time.Second, r.open)
				r.expectState(id, "offline")

				if hits := r.hits(keys); hits != 10 {
					t.Errorf("%s, %s: %d hits", id, kind, hits)
				}

				resume()
				synctest.Wait()
				r.must(r.Online(id))
				r.expect(true, keys...)
			})
		}
	}
}

func TestMkfsGivesUpAHungDriveAndWritesNothing(t *testing.T) {
	for _, kind := range []aio.Kind{aio.KindOpen, aio.KindRead, aio.KindSpace} {
		withRig(t, twoBooks(), func(r *rig) {
			keys := r.fill("key", 4, kib)

			r.offline(func() {
				defer synctest.Wait()
				defer r.hang("/t", kind)()

				env := r.env
				env.Books = append(slices.Clone(env.Books), testBook("three", mib, mib))

				if _, err := provision.Configure(t.Context(), env, provision.Options{FS: r.disk, Force: true}); !errors.Is(err, watchdog.ErrGivenUp) {
					t.Errorf("with %s hung, mkfs gave %v", kind, err)
				}
			})

			r.expect(true, keys...)
		})
	}
}

func TestStopGivesUpAHungDevice(t *testing.T) {
	for _, hung := range []string{"/two$", "/two.store1", "/two"} {
		for _, kind := range []aio.Kind{aio.KindWrite, aio.KindSync, aio.KindClose} {
			withRig(t, twoBooks(), func(r *rig) {
				old := r.fill("old", 20, kib)
				r.must(r.Sync())

				resume := r.hang(hung, kind)
				defer resume()

				r.putIn("two", "unlucky", kib)
				r.putIn("one", "last", kib)
				r.within(2*stopTimeout+time.Second, func() {
					if r.Close() == nil {
						t.Errorf("%s, %s: the stop was called clean", hung, kind)
					}
				})

				// The next process starts, though the last is still stuck on the device.
				r.open()
				r.expect(true, "last")
				r.must(r.Close())

				resume()
				synctest.Wait()
				r.open()
				r.expect(true, old...)
			})
		}
	}
}

func TestStopWaitsForABriefHang(t *testing.T) {
	withRig(t, testEnv(testBook("book", 2*mib, 10*mib, 10*mib)), func(r *rig) {
		time.AfterFunc(3*time.Second, r.hang("/book.store2"))

		r.putIn("store2", "key", kib)
		r.restart()
		r.expect(true, "key")
	})
}

func TestOperatorIsAnsweredWhileADriveHangs(t *testing.T) {
	for _, id := range []string{"two", "two.store1"} {
		withRig(t, twoBooks(), func(r *rig) {
			r.putIn("two", "key", kib)
			r.must(r.Sync())

			resume := r.hang("/two")
			defer resume()

			r.putIn("two", "unlucky", kib)
			r.within(2*leaveTimeout+time.Second, func() { r.must(r.Offline(id)) })
			r.expectState(id, "offline")

			for _, revive := range []func(string) error{r.Online, r.Reset} {
				var reviving sync.WaitGroup

				reviving.Go(func() {
					if revive(id) == nil {
						t.Errorf("%s came back while it hung", id)
					}
				})

				synctest.Wait()
				r.within(0, func() {
					r.must(errors.Join(r.Offline("one"), r.Online("one"), r.SetMemoryTarget(r.env.MemoryTarget)))
					r.Counters()
				})
				r.within(joinTimeout+time.Second, reviving.Wait)
			}

			resume()
			time.Sleep(time.Second)
			r.must(r.Online(id))
			r.expect(true, "key")
		})
	}
}

func TestHungStatelog(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		keys := r.fill("key", 4, kib)

		resume := r.hang("/mse.statelog")
		defer resume()

		// The books have these purges, so they need no statelog.
		r.within(promptlyWithStatelog, func() { r.must(second(r.Purge([]byte(keys[0]), Hard))) })
		r.within(0, func() { r.must(second(r.Purge([]byte(keys[1]), Hard))) })

		if err := r.Offline("two"); err == nil || !strings.Contains(err.Error(), "two is offline, but") {
			t.Errorf("taking a book offline gave %v", err)
		}

		if _, err := r.Purge([]byte(keys[2]), Hard); err == nil {
			t.Error("a purge was acknowledged that the absent book would undo")
		}

		if err := r.Online("two"); err == nil || !strings.Contains(err.Error(), "two is online, but") {
			t.Errorf("bringing a book online gave %v", err)
		}

		resume()
		synctest.Wait()
		r.must(r.Online("two"))
		r.crash()
		r.expect(false, keys[:3]...)
		r.expect(true, keys[3])
	})
}
