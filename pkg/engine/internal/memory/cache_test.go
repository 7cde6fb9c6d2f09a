package memory

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/format"
)

func newTestCache(t *testing.T, limit int64) (*Cache, *Category) {
	t.Helper()

	root := &Category{Weight: 1, Subdivisions: 2}

	cache, err := New(Options{MaxBytes: 256 << 20, Heaps: 3, Eviction: conf.Tiered, VaryStep: 64, Root: root, Counters: new(counter.Memory)})
	if err != nil {
		t.Fatal(err)
	}

	cache.SetLimit(limit)

	return cache, root
}

var pattern = func() []byte {
	data := make([]byte, 1<<18)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)

	return data
}()

func contentOf(key uint64, size int) []byte {
	return pattern[key%4096:][:size]
}

func put(cache *Cache, category *Category, key uint64, size int) bool {
	content := contentOf(key, size)

	id := cache.Allocate(Content{Category: category, Prefix: content[:size/50], Rest: content[size/50:]})
	if id == None {
		return false
	}
	defer cache.Unpin(id)

	return cache.Publish(id, spread(key), int64(size), nil)
}

func spread(key uint64) uint64 { return key * 0x9e3779b97f4a7c15 >> 1 }

func get(t *testing.T, cache *Cache, key uint64) (found bool) {
	for _, id := range cache.Peek(nil, spread(key)) {
		want := contentOf(key, cache.Len(id))
		if !bytes.Equal(bytes.Join(cache.AppendPieces(nil, id, 0, len(want)), nil), want) || len(cache.Prefix(id)) < len(want)/50 {
			t.Errorf("key %d has other bytes", key)
		}

		cache.Touch(id)
		cache.Unpin(id)

		found = true
	}

	return found
}

func TestReadersSeeTheirBytesWhileTheLimitSwings(t *testing.T) {
	cache, root := newTestCache(t, 4<<20)

	var workers sync.WaitGroup

	for worker := range uint64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(worker, 0))
			for step := range 5000 {
				if key := random.Uint64N(2000); !get(t, cache, key) {
					put(cache, root, key, 1+random.IntN(1<<random.IntN(17)))
				}

				if worker == 0 && step%50 == 0 {
					cache.SetLimit(int64(1+random.IntN(8)) << 20)
					cache.Trim()
				}
			}
		})
	}

	workers.Wait()
	cache.SetLimit(0)

	if cache.Bytes() != 0 || cache.Space() != 0 || cache.Footprint() != 0 || cache.UpdateCounters() != (Usage{}) {
		t.Errorf("an emptied cache has %d bytes and %d of space in an arena of %d", cache.Bytes(), cache.Space(), cache.Footprint())
	}
}

func TestShiftInSizesStrandsNothing(t *testing.T) {
	const limit = 16 << 20

	cache, root := newTestCache(t, limit)

	for key := range uint64(10_000) {
		if put(cache, root, key, 3000); key%3 == 0 {
			get(t, cache, key)
		}
	}

	for key := range uint64(300) {
		if !put(cache, root, 1<<20+key, 64<<10) {
			t.Fatal("no room for a large node")
		}

		if used := cache.Bytes(); used < limit*95/100 {
			t.Fatalf("only %d of %d bytes are in use", used, limit)
		}
	}
}

func TestShrinkingKeepsTheHotNodes(t *testing.T) {
	cache, root := newTestCache(t, 16<<20)

	for key := range uint64(4000) {
		if put(cache, root, key, 3000); key%10 == 0 {
			get(t, cache, key)
		}
	}

	cache.SetLimit(2 << 20)

	if footprint := cache.Footprint(); footprint != 2<<20 {
		t.Errorf("the arena takes %d bytes", footprint)
	}

	for key := uint64(0); key < 4000; key += 10 {
		if !get(t, cache, key) {
			t.Fatalf("hot key %d is gone", key)
		}
	}
}

func TestNothingIsEvictedWhileAnyHeapHasRoom(t *testing.T) {
	const limit, size = 12 << 20, 60 << 10

	cache, root := newTestCache(t, limit)

	for key := range uint64(limit * 85 / 100 / size) {
		put(cache, root, key, size)
	}

	if cache.UpdateCounters(); root.Counters.Evictions.Load() != 0 {
		t.Errorf("%d nodes were evicted", root.Counters.Evictions.Load())
	}
}

func TestTagsFindTheNodesOfAllHeapsAfterAMove(t *testing.T) {
	cache, root := newTestCache(t, 16<<20)
	red := [][]byte{[]byte("red")}

	for key := range uint64(4000) {
		id := cache.Allocate(Content{Category: root, Rest: contentOf(key, 2000)})
		cache.Entry(id).Head = true
		cache.Publish(id, spread(key), 2000, format.Tags(nil).Append("red"))
		cache.Unpin(id)
	}

	cache.SetLimit(1 << 20) // which leaves one heap without a region
	cache.Trim()

	removed, kept := int64(0), cache.Bytes()/2000

	cache.VisitTagged(red, func(id ID) {
		if cache.Remove(id) {
			removed++
		}
	})

	if tags := cache.UpdateCounters().Tags; kept < 400 || removed != kept || tags != 0 || cache.Bytes() != 0 {
		t.Errorf("%d of %d nodes were removed, which left %d tags and %d bytes", removed, kept, tags, cache.Bytes())
	}
}
