package engine

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"
)

const longSize = 3*mib + 100

// withLongBody runs a test against a store with one object of several hundred chunks.
func withLongBody(t *testing.T, test func(*rig)) {
	env := oneStore(10 * mib)
	env.MemoryTarget.Bytes, env.Books[0].Stores[0].AllocChunkSize = mib, 4*kib

	withRig(t, env, func(r *rig) {
		r.put("long", longSize)
		r.restart()
		test(r)
	})
}

func (r *rig) heldBytes() int64 { return r.books.all()[0].stores[0].current.Load().Held() }

func (r *rig) expectRandomRanges(object *Object, random *rand.Rand) {
	r.t.Helper()

	for range 50 {
		offset := random.Int64N(longSize)
		end := min(offset+1+random.Int64N(20*kib), longSize)

		got, err := io.ReadAll(object.Reader(context.Background(), offset, end))
		if err != nil || !bytes.Equal(got, bodyOf("long", longSize)[offset:end]) {
			r.t.Fatalf("the bytes from %d to %d are wrong (%v)", offset, end, err)
		}
	}
}

func TestOpeningALongBodyHoldsNoChunk(t *testing.T) {
	withLongBody(t, func(r *rig) {
		before := r.heldBytes()

		object := r.lookup("long")
		defer object.Close()

		r.expectRandomRanges(object, rand.New(rand.NewPCG(1, 1)))

		if held := r.heldBytes() - before; held != 0 {
			t.Errorf("%d bytes are held", held)
		}
	})
}

func TestReadersKeepALongBodyThatLeaves(t *testing.T) {
	for name, leave := range map[string]func(*rig){
		"eviction": func(*rig) {},
		"purge":    func(r *rig) { r.Remove([]byte("long")) },
		"refresh": func(r *rig) {
			object := r.lookup("long")
			defer object.Close()

			r.must(r.Refresh(object, describe("long", "new tag")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			withLongBody(t, func(r *rig) {
				first, second, random := r.lookup("long"), r.lookup("long"), rand.New(rand.NewPCG(2, 2))
				leave(r)

				for round := range 10 {
					r.hits(r.fill(fmt.Sprint(round, "/"), 30, 100*kib))
					r.expectRandomRanges(second, random)
				}

				second.Close()
				r.fill("more", 100, 100*kib)

				if body, err := readBody(first); err != nil || !bytes.Equal(body, bodyOf("long", longSize)) {
					t.Errorf("%d bytes (%v)", len(body), err)
				}

				first.Close()
				time.Sleep(time.Second)

				if held := r.heldBytes(); held > mib {
					t.Errorf("%d bytes are still held", held)
				}
			})
		})
	}
}
