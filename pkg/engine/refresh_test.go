package engine

import (
	"fmt"
	"testing"
	"time"
)

const storeBytesWritten = "MSE4_STORE.book.store1.c_io_finished_bytes_write"

func (r *rig) refresh(description Description) {
	r.t.Helper()

	old := r.lookup(description.Key)
	defer old.Close()

	r.must(r.Refresh(old, description))
}

// written returns the bytes that work writes to the store and the book.
func (r *rig) written(work func()) int64 {
	total := func() int64 {
		r.must(r.Sync())

		return r.counter(storeBytesWritten) + r.counter("MSE4_BOOK.book.c_bytes_written")
	}

	before := total()
	work()

	return total() - before
}

func TestRevalidationAtEachUseWritesNothing(t *testing.T) {
	for _, size := range []int{100, 20 * kib, 3 * mib} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			r.must(r.store(neverFresh("key", "first"), Placement{}, bodyOf("key", size)))

			// The book saves the tier that the hits have raised, and nothing else.
			if written := r.written(func() {
				for number := range 500 {
					time.Sleep(100 * time.Millisecond)
					r.refresh(neverFresh("key", fmt.Sprint(number)))
				}
			}); written > 16*kib {
				t.Errorf("size %d: %d bytes were written", size, written)
			}

			r.expectVersion("key", "499")
			r.crash()
			r.expect(true, "key")
		})
	}
}

func TestRevalidatedObjectOutlivesItsFirstDeadline(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		description := func() Description {
			brief := neverFresh("key", "same")
			brief.Lifetime.Keep = time.Minute

			return brief
		}

		r.must(r.store(description(), Placement{}, bodyOf("key", 100)))

		for range 30 {
			time.Sleep(10 * time.Second)
			r.refresh(description())
		}

		r.restart()
		r.expect(true, "key")
	})
}

func TestFreshObjectsBodyIsRewrittenOnceAtMost(t *testing.T) {
	const size = 60 * kib

	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", size)

		if written := r.written(func() {
			for number := range 100 {
				description := describe("key")
				description.Meta = fmt.Append(nil, number)
				r.refresh(description)
			}
		}); written > 3*size {
			t.Errorf("%d bytes were written", written)
		}

		r.crash()
		r.expect(true, "key")
		r.expectVersion("key", "99")
	})
}

func TestInvalidationsReachAHeadThatOnlyMemoryHas(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		for _, key := range []string{"banned", "tagged", "purged"} {
			r.must(r.store(neverFresh(key, "first"), Placement{}, nil))

			refreshed := neverFresh(key, "second "+key)
			if key == "tagged" {
				refreshed.Tags = []string{"new"}
			}

			r.refresh(refreshed)
		}

		r.purgeTag("new", 1)
		r.must(second(r.Purge([]byte("purged"), Hard)))
		r.must(r.Ban("meta ^second banned"))
		time.Sleep(3 * sweepDelay)

		r.expect(false, "banned", "tagged", "purged")
		r.crash()
		r.expect(false, "banned", "tagged", "purged")
	})
}
