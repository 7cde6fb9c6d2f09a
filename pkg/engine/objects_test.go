package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

var edgeSizes = []int{0, 1, 4095, 64*kib - 1, 64 * kib, 64*kib + 1, 128 * kib, 300 * kib, 2*mib + 1}

func TestBodiesOfEverySizeSurviveACrashASecondLater(t *testing.T) {
	withRig(t, oneStore(64*mib), func(r *rig) {
		var keys []string

		for _, size := range append(edgeSizes, 20*mib) {
			known, unknown := fmt.Sprint("known", size), fmt.Sprint("unknown", size)
			r.put(known, size)

			writer, err := r.Create(r.Ticket(), describe(unknown), Placement{}, -1)
			r.must(err)
			_, err = writer.ReadFrom(bytes.NewReader(bodyOf(unknown, size)))
			r.must(errors.Join(err, writer.Commit()))

			keys = append(keys, known, unknown)
		}

		r.expect(true, keys...)
		time.Sleep(time.Second)
		r.crash()
		r.expect(true, keys...)
	})
}

func TestRangesAreRightFromMemoryAndFromDisk(t *testing.T) {
	for name, placement := range map[string]Placement{"persisted": {}, "ephemeral": {Stores: "none"}} {
		t.Run(name, func(t *testing.T) {
			withRig(t, oneStore(32*mib), func(r *rig) {
				body := bodyOf("large", 3*mib+17)
				r.must(r.store(describe("large"), placement, body))

				if name == "persisted" {
					r.restart()
				}

				object := r.lookup("large")
				defer object.Close()

				random := rand.New(rand.NewPCG(1, 2))
				for range 100 {
					start := random.IntN(len(body))
					end := min(start+random.IntN(1<<random.IntN(21)), len(body))

					got, err := io.ReadAll(object.Reader(context.Background(), int64(start), int64(end)))
					if err != nil || !bytes.Equal(got, body[start:end]) {
						t.Fatalf("bytes %d to %d are wrong (%v)", start, end, err)
					}
				}
			})
		})
	}
}

func TestSmallDiskHitIsOneReadAndARangeReadsOnlyItsPage(t *testing.T) {
	withRig(t, oneStore(32*mib), func(r *rig) {
		r.put("small", 64*kib)
		r.put("large", 8*mib)
		r.restart()

		r.expect(true, "small", "small")
		r.expectCounter("MSE4_STORE.book.store1.c_io_finished_read", 1)
		r.expectCounter("MSE4_MEM.c_memcache_miss", 1)
		r.expectCounter("MSE4_MEM.c_memcache_hit", 1)

		object := r.lookup("large")
		defer object.Close()

		_, err := object.Pieces(context.Background(), nil, 5*mib, 5*mib+10)
		r.must(err)

		if read := r.counter("MSE4_STORE.book.store1.c_io_finished_bytes_read"); read > 160*kib {
			t.Errorf("%d bytes were read", read)
		}
	})
}

func TestDescriptionComesBackAsItWent(t *testing.T) {
	withRig(t, oneStore(16*mib), func(r *rig) {
		want := describe(strings.Repeat("k", 3000), "one", "two")
		want.Label, want.Status, want.Meta = "label", 404, bodyOf("meta", 70_000)
		want.Lifetime.Grace, want.Lifetime.Keep = time.Second, time.Minute
		r.must(r.store(want, Placement{}, nil))
		r.restart()

		got := r.lookup(want.Key)
		defer got.Close()

		if string(got.Label()) != want.Label || got.Status() != 404 || !bytes.Equal(got.Meta(), want.Meta) ||
			!slices.Equal(got.Tags(), want.Tags) || !got.Lifetime().Deadline().Equal(want.Lifetime.Deadline()) {
			t.Errorf("got %s, %d, %v, %v", got.Label(), got.Status(), got.Tags(), got.Lifetime())
		}

		want.Meta = bodyOf("meta", MaxHeadSize)
		if err := r.store(want, Placement{}, nil); !errors.Is(err, ErrTooLarge) {
			t.Errorf("an oversized head gave %v", err)
		}
	})
}

type language string

func (l language) AppendVariant(into, _ []byte) []byte { return append(into, l...) }

func (r *rig) putVariant(variant string, placement Placement) {
	description := describe("page")
	description.Vary, description.Variant = "accept-language", variant
	r.must(r.store(description, placement, []byte(variant)))
}

func (r *rig) variantHits(variants []string) (count int) {
	for _, variant := range variants {
		if object, err := r.Lookup([]byte("page"), language(variant)); err == nil {
			if body, _ := readBody(object); string(body) != variant {
				r.t.Fatalf("%s got %q", variant, body)
			}

			object.Close()
			count++
		}
	}

	return count
}

func TestVariantsAreKeptApartBoundedAndPurgedTogether(t *testing.T) {
	for _, stores := range []string{"all", "none"} {
		withRig(t, oneStore(16*mib), func(r *rig) {
			variants := numbered("language", MaxVariants+8)
			for _, variant := range variants {
				r.putVariant(variant, Placement{Stores: stores})
			}

			r.expectCounter("MSE4.g_varyspec", 1)
			r.expectCounter("MSE4.g_varyspec_bytes", r.env.VarylibTableSize)

			if stores == "all" {
				r.restart()
			}

			// Two variants in a book may have one hash, and then replace each other.
			hits := r.variantHits(variants)
			if hits < MaxVariants-1 || hits > MaxVariants || r.variantHits(variants[:7]) > 1 {
				t.Fatalf("%d variants are left", hits)
			}

			if count, err := r.Purge([]byte("page"), Hard); err != nil || count != hits || r.variantHits(variants) > 0 {
				t.Fatalf("purged %d of %d (%v)", count, hits, err)
			}
		})
	}
}

func TestEmptyKeyIsAKeyLikeAnyOther(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		description := describe("")
		description.Vary, description.Variant = "accept-language", "en"
		r.must(r.store(description, Placement{}, nil))

		if object, err := r.Lookup(nil, language("de")); err == nil {
			t.Errorf("got the variant %s", object.Variant())
			object.Close()
		}
	})
}

func TestRefreshRewritesNoLargeBody(t *testing.T) {
	withRig(t, oneStore(32*mib), func(r *rig) {
		r.put("large", 3*mib)
		r.put("small", kib)
		r.must(r.store(describe("ephemeral"), Placement{Stores: "none"}, bodyOf("ephemeral", mib)))
		r.must(r.Sync())

		before := r.counter("MSE4_STORE.book.store1.c_io_finished_bytes_write")

		for _, key := range []string{"large", "small", "ephemeral"} {
			old, newer := r.lookup(key), describe(key)
			newer.Meta = []byte("newer")
			r.must(r.Refresh(old, newer))

			if body, err := readBody(old); err != nil || int64(len(body)) != old.Size() {
				t.Errorf("%s: the old one gave %d bytes, %v", key, len(body), err)
			}

			if err := r.Refresh(old, newer); !errors.Is(err, ErrNotStored) {
				t.Errorf("%s: refreshing a replaced object gave %v", key, err)
			}

			old.Close()
			r.expect(true, key)
		}

		r.must(r.Sync())

		if written := r.counter("MSE4_STORE.book.store1.c_io_finished_bytes_write") - before; written > 8*kib {
			t.Errorf("%d bytes were written", written)
		}

		r.crash()
		r.expect(true, "large", "small")

		object := r.lookup("large")
		defer object.Close()

		if string(object.Meta()) != "newer" {
			t.Errorf("meta is %q", object.Meta())
		}
	})
}

func TestExpiredObjectsGoWithoutALookup(t *testing.T) {
	withRig(t, oneStore(16*mib), func(r *rig) {
		for key, life := range map[string]time.Duration{"ephemeral": 2 * time.Second, "persisted": 20 * time.Second} {
			description := describe(key)
			description.Lifetime.Expires, description.Lifetime.Grace = time.Now().Add(life/2), life/2
			r.must(r.store(description, Placement{}, nil))
		}

		r.expectCounter("MSE4.c_ephemeral_shortlived", 1)
		time.Sleep(15 * time.Second)
		r.expectCounter("MAIN.n_object", 1)
		r.expect(true, "persisted")

		time.Sleep(8 * time.Second)
		r.expectCounter("MAIN.n_expired", 2)
		r.expectCounter("MSE4_MEM.g_bytes", 0)
		r.expectCounter("MSE4_STORE.book.store1.g_bytes_used", 0)
	})
}

func TestMemoryHitAllocatesNothing(t *testing.T) {
	env := oneStore(32 * mib)
	env.MemoryTarget.Bytes = 256 * mib

	withRig(t, env, func(r *rig) {
		r.put("small", kib)
		r.put("paged", mib)

		pieces := make([][]byte, 0, 64)

		for _, key := range [][]byte{[]byte("small"), []byte("paged")} {
			object := r.lookup(string(key))
			object.Close()

			// The race detector makes pools drop some of what they are given.
			allocations := testing.AllocsPerRun(200, func() {
				object, _ := r.Lookup(key, nil)
				pieces, _ = object.Pieces(context.Background(), pieces[:0], 0, -1)
				object.Close()
			})
			if allocations > 0 && !raceDetector {
				t.Errorf("%s: %v allocations", key, allocations)
			}
		}

		if got := len(bytes.Join(pieces, nil)); got != mib {
			t.Errorf("one call gave %d bytes", got)
		}
	})
}
