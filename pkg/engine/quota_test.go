package engine

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"mse/pkg/conf"
)

// fullEnv evicts by recency alone, so that only the quota protects the objects.
func fullEnv(books ...conf.Book) conf.Env {
	env := testEnv(books...)
	env.Eviction = conf.LRU

	return env
}

func (r *rig) expectTooLarge(key string, size int64) {
	if err := r.stream(key, size, -1); !errors.Is(err, ErrNotStored) || !errors.Is(err, ErrTooLarge) {
		r.t.Errorf("%s gave %v", key, err)
	}
}

func TestBodiesOfUnknownLengthCannotEmptyTheCache(t *testing.T) {
	caches := map[string]struct {
		env     conf.Env
		objects int
	}{
		"store":  {fullEnv(testBook("book", 2*mib, 16*mib)), 290},
		"memory": {fullEnv(), 150},
	}

	for name, cache := range caches {
		t.Run(name, func(t *testing.T) {
			withRig(t, cache.env, func(r *rig) {
				keys := r.fill("key", cache.objects, 50*kib)
				before := r.hits(keys)

				for range 6 {
					r.expectTooLarge("again", 20*mib)
				}

				var clients sync.WaitGroup
				for _, key := range numbered("together", 3) {
					clients.Go(func() { r.expectTooLarge(key, 20*mib) })
				}

				clients.Wait()

				if after := r.hits(keys); after < before*7/10 {
					t.Errorf("%d of %d objects are left", after, before)
				}
			})
		})
	}
}

func TestLargeBodyOnItsWayToAStoreSparesMemory(t *testing.T) {
	withRig(t, fullEnv(testBook("book", 2*mib, 32*mib)), func(r *rig) {
		keys := numbered("ephemeral", 140)
		for _, key := range keys {
			r.putIn("none", key, 50*kib)
		}

		writer, err := r.Create(r.Ticket(), describe("large"), Placement{}, -1)
		r.must(err)
		r.must(errors.Join(second(writer.Write(bodyOf("large", 24*mib))), writer.Commit()))

		if hits := r.hits(keys); hits < 110 {
			t.Errorf("%d objects are left", hits)
		}

		r.expect(true, "large")
	})
}

func TestAnnouncedBodyTakesFreeRoomOrHalfOfAStore(t *testing.T) {
	withRig(t, oneStore(16*mib), func(r *rig) {
		r.put("into free room", 13*mib)
		r.Remove([]byte("into free room"))
		r.must(r.Sync())
		r.fill("key", 280, 50*kib)

		if _, err := r.Create(r.Ticket(), describe("most"), Placement{}, 13*mib); !errors.Is(err, ErrTooLarge) {
			t.Errorf("most of a full store gave %v", err)
		}

		// Lengths that are never sent hold up nothing.
		for _, key := range numbered("silent", 3) {
			writer, err := r.Create(r.Ticket(), describe(key), Placement{}, 7*mib)
			r.must(err)

			defer writer.Abort()
		}

		first, err := r.Create(r.Ticket(), describe("first"), Placement{}, 7*mib)
		r.must(err)
		r.must(second(first.Write(bodyOf("first", 7*mib)[:3*mib])))

		if _, err := r.Create(r.Ticket(), describe("second"), Placement{}, 7*mib); !errors.Is(err, ErrTooLarge) {
			t.Errorf("a second large body at the same time gave %v", err)
		}

		r.must(errors.Join(second(first.Write(bodyOf("first", 7*mib)[3*mib:])), first.Commit()))
		r.expect(true, "first")
	})
}

func TestBodyThatNobodyReadsAndNothingKeepsIsAbandoned(t *testing.T) {
	causes := map[string]func(*rig, *Writer){
		"too large": func(r *rig, writer *Writer) {
			err := second(writer.Write(bodyOf("key", 20*mib)))
			if !errors.Is(err, ErrTooLarge) || !errors.Is(err, ErrAbandoned) {
				r.t.Errorf("the body gave %v", err)
			}
		},
		"purged":    func(r *rig, _ *Writer) { r.Remove([]byte("key")) },
		"banned":    func(r *rig, _ *Writer) { r.must(r.Ban("^key")) },
		"overtaken": func(r *rig, _ *Writer) { r.put("key", 10) },
		"expired":   func(*rig, *Writer) { time.Sleep(time.Minute) },
	}

	for name, cause := range causes {
		withRig(t, oneStore(10*mib), func(r *rig) {
			description := describe("key")
			description.Lifetime.Expires = time.Now().Add(time.Minute)

			writer, err := r.Create(r.Ticket(), description, Placement{}, -1)
			r.must(err)

			defer writer.Abort()

			reader, err := writer.Open()
			r.must(err)
			reader.Close()

			// While it may be kept, it needs no reader.
			r.must(second(writer.Write(bodyOf("key", mib))))

			if cause(r, writer); name != "too large" {
				if _, err := fmt.Fprint(writer, "more"); !errors.Is(err, ErrAbandoned) || errors.Is(err, ErrTooLarge) {
					t.Errorf("%s: the body gave %v", name, err)
				}
			}
		})
	}
}

// Unused bytes in small holes are no free room, and must not let a body go on evicting.
func TestBodyOfUnknownLengthCannotEmptyAFragmentedStore(t *testing.T) {
	withRig(t, fullEnv(testBook("book", 4*mib, 16*mib)), func(r *rig) {
		for index, key := range r.fill("key", 2800, 5*kib) {
			if index%2 == 0 {
				r.Remove([]byte(key))
			}
		}

		before := r.counter("MAIN.n_object")

		for range 4 {
			r.expectTooLarge("again", 20*mib)
		}

		if after := r.counter("MAIN.n_object"); after < before*7/10 {
			t.Errorf("%d of %d objects are left", after, before)
		}
	})
}
