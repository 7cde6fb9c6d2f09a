package engine

import (
	"bytes"

	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

func secondRequestStore() conf.Env {
	env := oneStore(64 * mib)
	env.Books[0].Stores[0].Admit = conf.AdmitSecondRequest

	return env
}

// expectStored counts the book's objects and slices once the admitter has had its turn. Unlike a
// lookup, that is no request.
func (r *rig) expectStored(want int) {
	r.t.Helper()

	time.Sleep(2 * admitInterval)

	stored := 0
	for range r.books.all()[0].current.Load().Objects() {
		stored++
	}

	if stored != want {
		r.t.Fatalf("the book has %d objects, want %d", stored, want)
	}
}

// flushMemory evicts everything from memory.
func (r *rig) flushMemory() {
	r.memory.SetLimit(0)
	r.memory.SetLimit(r.budget.arena())
}

// fetch stores a body for some clients, who join at these offsets and must all get it whole.
func (r *rig) fetch(key string, size int, announced int64, joins ...int) error {
	r.t.Helper()

	writer, err := r.Create(r.Ticket(), describe(key), Placement{}, announced)
	r.must(err)

	defer synctest.Wait()
	defer writer.Abort()

	body, written := bodyOf(key, size), 0

	for _, offset := range joins {
		r.must(second(writer.Write(body[written:offset])))
		written = offset

		reader, err := writer.Open()
		r.must(err)

		go func() {
			defer reader.Close()

			if got, err := readBody(reader); err != nil || !bytes.Equal(got, body) {
				r.t.Errorf("the client that joined at %d got %d bytes (%v)", offset, len(got), err)
			}
		}()
	}

	r.must(second(writer.Write(body[written:])))

	return writer.Commit()
}

func TestHitInMemoryAdmitsAnObject(t *testing.T) {
	for _, size := range []int{0, kib, mib} {
		withRig(t, secondRequestStore(), func(r *rig) {
			r.put("once", size)
			r.put("twice", size, "tag")
			r.expectStored(0)
			r.expectCounter("MSE4_STORE.book.store1.c_io_finished_bytes_write", 0)

			r.expect(true, "twice", "twice")
			r.expectStored(1)
			r.expectCounter("MSE4.c_ephemeral_first_request", 2)
			r.expectCounter("MSE4.c_admitted_on_hit", 1)
			r.expectCounter("MSE4_MEM.g_objects_persisted", 1)

			r.restart()
			r.expect(false, "once")
			r.expect(true, "twice")
			r.purgeTag("tag", 1)
		})
	}
}

func TestSyncAndStopWriteWhatWasJustHit(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		r.put("synced", kib)
		r.expect(true, "synced")
		r.must(r.Sync())
		r.crash()

		r.put("stopped", kib)
		r.expect(true, "stopped")
		r.restart()

		r.put("released", kib)
		r.expect(true, "released")
		r.must(r.Release())
		r.restart()
		r.expect(true, "synced", "stopped", "released")
	})
}

func TestHitThatAdmitsAllocatesNothing(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		var keys [][]byte
		for _, key := range r.fill("key", 201, kib) {
			keys = append(keys, []byte(key))
		}

		allocations := testing.AllocsPerRun(len(keys)-1, func() {
			object, _ := r.Lookup(keys[0], nil)
			object.Close()

			keys = keys[1:]
		})
		if allocations > 0 && !raceDetector {
			t.Errorf("%v allocations", allocations)
		}

		r.expectStored(201)
	})
}

func TestSecondFetchAdmitsWhatMemoryHasLost(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		r.put("early", kib)
		r.restart()

		r.put("key", kib)
		r.flushMemory()
		r.expect(false, "key")

		// A restart has made the filter forget the first request.
		r.put("early", kib)
		r.expectStored(0)

		r.put("key", kib)
		r.expectStored(1)
		r.expectCounter("MSE4.c_admitted_on_miss", 1)
	})
}

func TestBodyTooLargeForMemoryPassesThroughAndThenIsStored(t *testing.T) {
	const size = 6 * mib

	for _, announced := range []int64{size, -1} {
		withRig(t, secondRequestStore(), func(r *rig) {
			// ErrTooLarge would tell the caller not to try again.
			if err := r.fetch("key", size, announced, 0); !errors.Is(err, ErrNotStored) || errors.Is(err, ErrTooLarge) {
				t.Fatalf("the first fetch: %v", err)
			}

			r.expectStored(0)
			r.must(r.fetch("key", size, announced, 0))
			r.restart()
			r.expect(true, "key")
		})
	}
}

func TestClientThatJoinsAFetchIsTheSecondRequest(t *testing.T) {
	env := secondRequestStore()
	env.Books[0].Stores[0].AllocChunkSize = 128 * kib

	for _, test := range []struct{ size, joinsAt int }{
		{kib, 0}, {kib, kib}, {mib, 0}, {mib, 700 * kib}, {mib, mib}, {6 * mib, kib},
	} {
		for _, announced := range []int64{int64(test.size), -1} {
			withRig(t, env, func(r *rig) {
				r.must(r.fetch("key", test.size, announced, 0, test.joinsAt))
				r.restart()
				r.expect(true, "key")
			})
		}
	}
}

func TestNewVersionOfAStoredObjectIsStored(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		r.put("key", kib)
		r.expect(true, "key")
		r.restart()

		r.put("key", 2*kib)
		r.restart()

		object := r.lookup("key")
		defer object.Close()

		if object.Size() != 2*kib {
			t.Errorf("the object has %d bytes", object.Size())
		}
	})
}

func TestStaleObjectIsWrittenOnlyOnceRefreshed(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		stale := describe("key")
		stale.Lifetime.Expires, stale.Lifetime.Keep = time.Now(), time.Hour
		r.must(r.store(stale, Placement{}, bodyOf("key", 300*kib)))

		object := r.lookup("key")
		r.expectStored(0)
		r.must(r.Refresh(object, describe("key")))
		object.Close()

		r.expectStored(1)
		r.restart()
		r.expect(true, "key")
	})
}

func TestEachVariantNeedsItsOwnSecondRequest(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		r.putVariant("en", Placement{})
		r.putVariant("de", Placement{})
		r.expectStored(0)

		object, err := r.Lookup([]byte("page"), language("de"))
		r.must(err)
		object.Close()

		r.putVariant("fr", Placement{})
		r.expectStored(1)
	})
}

func TestEachSliceNeedsItsOwnSecondRequest(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		f := newFilm("film", 4*300*kib, 300*kib)
		r.must(r.store(f.describe(), Placement{}, nil))

		for index := range int64(3) {
			r.must(r.putSlice(f, index, Placement{}))
		}

		// The first read of a slice that was fetched ahead is its first request.
		ahead, err := r.CreateSlice(f.slice(3), Placement{})
		r.must(err)
		r.must(errors.Join(second(ahead.Write(f.bytes(3))), ahead.Commit()))
		r.hasSlice(f, 3)
		r.expectStored(1)

		r.hasSlice(f, 0)
		r.expectStored(2)

		r.flushMemory()
		r.must(r.putSlice(f, 1, Placement{}))
		r.restart()
		r.expectSlices(f, 2)
	})
}

// TestNothingComesBackThroughADelayedWrite changes an object while it is queued, and while it is
// being written.
func TestNothingComesBackThroughADelayedWrite(t *testing.T) {
	const size = 3 * mib / 2

	for name, change := range map[string]func(*rig) error{
		"purge":      func(r *rig) error { return second(r.Purge([]byte("key"), Hard)) },
		"tag":        func(r *rig) error { return second(r.PurgeTags([]string{"tag"}, Hard)) },
		"soft purge": func(r *rig) error { return second(r.Purge([]byte("key"), Soft)) },
		"ban":        func(r *rig) error { return r.Ban("^key$") },
		"remove":     func(r *rig) error { r.Remove([]byte("key")); return nil },
		"replace":    func(r *rig) error { return r.store(describe("key"), Placement{Stores: conf.NoStores}, nil) },
	} {
		for _, writing := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", writing: ", writing), func(t *testing.T) {
				withRig(t, secondRequestStore(), func(r *rig) {
					r.put("key", size, "tag")
					r.expect(true, "key")

					resume := r.disk.Stall(func(operation aio.Operation) bool { return operation.Path == "/book.store1" })
					if writing {
						r.expectStored(0)

						if r.inserter.pagedWriters.Load() != 1 {
							t.Fatal("the object is not being written")
						}
					}

					r.must(change(r))
					resume()

					r.expectStored(0)
					r.restart()
					r.expect(false, "key")
				})
			})
		}
	}
}

func TestObjectStaysOnProbationWhileItsStoreIsOffline(t *testing.T) {
	withRig(t, secondRequestStore(), func(r *rig) {
		r.put("key", kib)
		r.must(r.Offline("book.store1"))
		r.expect(true, "key")
		r.expectStored(0)
		r.expectCounter("MSE4.c_admit_postponed", 1)

		r.must(r.Online("book.store1"))
		r.expect(true, "key")
		r.expectStored(1)
	})
}

func TestEachStoreHasItsOwnAdmission(t *testing.T) {
	env := testEnv(testBook("book", 2*mib, 10*mib, 10*mib, 10*mib))
	env.Books[0].Stores[2].Admit = conf.AdmitSecondRequest

	withRig(t, env, func(r *rig) {
		r.putIn("store1", "eager", kib)
		r.putIn("store3", "patient", kib)
		r.putIn(conf.NoStores, "nowhere", kib)
		r.expectStored(1)

		r.expect(true, "patient", "nowhere")
		r.expectStored(2)

		if at := r.location("patient"); at != "book.store3" {
			t.Errorf("the object is in %q", at)
		}
	})
}

func TestOnlyObjectsWithAHitAreDemotedToASecondRequestStore(t *testing.T) {
	env := testEnv(testBook("book", 2*mib, 10*mib, 10*mib))
	env.Books[0].Stores[0].DemoteTo, env.Books[0].Stores[1].Admit = "store2", conf.AdmitSecondRequest

	withRig(t, env, func(r *rig) {
		r.put("once", kib)
		r.put("twice", kib)
		r.expect(true, "twice")

		fast := r.books.all()[0].stores[0].current.Load()
		r.migrator.demote(fast, slices.Collect(fast.book.Objects()))
		r.expectCounter("MSE4.c_demoted", 1)

		if at := r.location("twice"); at != "book.store2" {
			t.Errorf("the object is in %q", at)
		}
	})
}
