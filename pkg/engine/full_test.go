package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestFullStoreKeepsTakingObjectsAndKeepsTheHotOnes(t *testing.T) {
	env := oneStore(16 * mib)
	env.Books[0].DebugAlloc = true

	withRig(t, env, func(r *rig) {
		hot := r.fill("hot", 40, 20*kib)
		random := rand.New(rand.NewPCG(1, 1))

		for step, written := 0, 0; written < 5*16*mib; step++ {
			size := random.IntN(1 << (12 + random.IntN(9)))
			r.put(fmt.Sprint("cold", step), size)

			if written += size; step%50 == 0 {
				r.expect(true, hot...)
			}
		}

		r.expectCounter("MSE4_MEM.g_objects_ephemeral", 0)

		if used := r.counter("MSE4_STORE.book.store1.g_bytes_used"); used < 16*mib*80/100 {
			t.Errorf("only %d bytes are in use", used)
		}
	})
}

func TestHotObjectsAreStillHotAfterACrash(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		hot := r.fill("hot", 50, 20*kib)
		cold := r.fill("cold", 50, 20*kib)
		r.expect(true, hot...)
		r.expect(true, hot...)

		time.Sleep(2 * time.Second)
		r.crash()
		r.fill("scan", 1500, 20*kib)

		r.expect(true, hot...)
		r.expect(false, cold...)
	})
}

func TestFullBookLiberatesSlots(t *testing.T) {
	withRig(t, testEnv(testBook("book", mib, 64*mib)), func(r *rig) {
		hot := r.fill("hot", 20, 100)

		for round := range 10 {
			r.expect(true, hot...)
			r.fill(fmt.Sprint("flood", round, "-"), 1000, 100)
		}

		time.Sleep(time.Second)
		r.expectCounter("MSE4_MEM.g_objects_ephemeral", 0)

		if r.counter("MSE4_BOOK.book.c_objects_liberated") == 0 || r.counter("MSE4_BOOK.book.g_slots_unused") == 0 {
			t.Error("no reserve of slots was kept")
		}
	})
}

// stream writes a body while reading it back through the same writer.
func (r *rig) stream(key string, size, announced int64) error {
	writer, err := r.Create(r.Ticket(), describe(key), Placement{}, announced)
	r.must(err)

	object, err := writer.Open()
	r.must(err)

	var reading sync.WaitGroup
	defer reading.Wait()

	reading.Go(func() {
		defer object.Close()

		if body, err := readBody(object); err != nil || !bytes.Equal(body, bodyOf(key, int(size))) {
			r.t.Errorf("%s: the reader got %d bytes, %v", key, len(body), err)
		}
	})

	_, err = writer.Write(bodyOf(key, int(size)))
	r.must(err)

	return writer.Commit()
}

func TestSlowReaderKeepsItsSpaceAndBlocksNoWriter(t *testing.T) {
	const size = 12 * mib

	withRig(t, oneStore(20*mib), func(r *rig) {
		r.put("first", size)

		slow := r.lookup("first")
		defer slow.Close()

		if _, err := r.Create(r.Ticket(), describe("announced"), Placement{}, size); !errors.Is(err, ErrTooLarge) {
			t.Errorf("an object that cannot fit beside it gave %v", err)
		}

		began := time.Now()
		if err := r.stream("second", size, -1); !errors.Is(err, ErrNotStored) || time.Since(began) > time.Second {
			t.Errorf("the second object gave %v after %v", err, time.Since(began))
		}

		_, err := r.Purge([]byte("first"), Hard)
		r.must(err)
		r.fill("churn", 300, 100*kib)

		if body, err := readBody(slow); err != nil || !bytes.Equal(body, bodyOf("first", size)) {
			t.Errorf("the slow reader got %d bytes, %v", len(body), err)
		}
	})
}

func TestObjectLargerThanTheCachePassesThrough(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		if _, err := r.Create(r.Ticket(), describe("announced"), Placement{}, 30*mib); !errors.Is(err, ErrTooLarge) {
			t.Errorf("an announced size gave %v", err)
		}

		if err := r.stream("surprise", 30*mib, -1); !errors.Is(err, ErrNotStored) {
			t.Errorf("an unknown size gave %v", err)
		}

		r.expect(false, "surprise")
		r.expectCounter("MSE4_MEM.g_bytes", 0)
		r.must(r.stream("next", 6*mib, -1))
		r.expect(true, "next")
	})
}

func TestReadersStreamAlongAndLearnOfAnAbort(t *testing.T) {
	withRig(t, oneStore(16*mib), func(r *rig) {
		writer, err := r.Create(r.Ticket(), describe("key"), Placement{}, 10)
		r.must(err)

		object, err := writer.Open()
		r.must(err)
		defer object.Close()

		_, err = io.WriteString(writer, "half")
		r.must(err)

		if pieces, err := object.Pieces(context.Background(), nil, 0, -1); err != nil || string(pieces[0]) != "half" {
			t.Fatalf("got %q, %v", pieces, err)
		}

		if err := writer.Commit(); !errors.Is(err, ErrAborted) {
			t.Errorf("a short body gave %v", err)
		}

		if _, err := object.Pieces(context.Background(), nil, 4, -1); !errors.Is(err, ErrAborted) {
			t.Errorf("its reader got %v", err)
		}

		r.expect(false, "key")
	})
}

func TestManyGoroutinesShareASmallCache(t *testing.T) {
	env := testEnv(testBook("one", mib, 10*mib), testBook("two", mib, 10*mib))
	env.MemoryTarget.Bytes = 4 * mib

	withRig(t, env, func(r *rig) {
		var workers sync.WaitGroup

		for worker := range uint64(8) {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(worker, 0))

				for range 500 {
					key := fmt.Sprint("key", random.IntN(600))
					size := random.IntN(1 << (10 + random.IntN(11)))

					switch {
					case random.IntN(40) == 0:
						_, _ = r.Purge([]byte(key), Hard)
					case !r.has(key):
						if err := r.stream(key, int64(size), -1); err != nil && !errors.Is(err, ErrNotStored) {
							t.Error(err)
						}
					}
				}
			})
		}

		workers.Wait()

		for _, store := range []string{"one.store1", "two.store1"} {
			r.expectCounter("MSE4_STORE."+store+".c_checksum_failure", 0)
		}
	})
}

func TestSlowReadersOfEphemeralObjectsCannotOutgrowMemory(t *testing.T) {
	const size = 3 * mib

	withRig(t, testEnv(), func(r *rig) {
		var clients sync.WaitGroup

		resume := make(chan struct{})

		for _, key := range numbered("key", 10) {
			writer, err := r.Create(r.Ticket(), describe(key), Placement{}, size)
			r.must(err)

			object, err := writer.Open()
			r.must(err)

			clients.Go(func() {
				_, _ = writer.Write(bodyOf(key, size)) // its reader tells
				_ = writer.Commit()
			})
			clients.Go(func() {
				defer object.Close()

				<-resume

				if body, err := readBody(object); err != nil || !bytes.Equal(body, bodyOf(key, size)) {
					t.Errorf("%s: the reader got %d bytes, %v", key, len(body), err)
				}
			})
			synctest.Wait()
		}

		// Each body that passes through has its window, as each connection has its buffers.
		if used := r.counter("MSE4_MEM.g_bytes"); used > r.MemoryTarget()+10*passingWindow {
			t.Errorf("%d bytes are in memory", used)
		}

		close(resume)
		clients.Wait()

		r.put("next", size)
		r.expect(true, "next")
	})
}
