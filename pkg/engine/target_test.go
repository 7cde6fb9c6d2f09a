package engine

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"testing"

	"mse/pkg/conf"
)

func TestLoweredTargetShrinksMemory(t *testing.T) {
	withRig(t, testEnv(), func(r *rig) {
		for round := range 2 {
			r.fill(fmt.Sprint("key", round), 20, 700*kib)
		}

		r.must(r.SetMemoryTarget(conf.MemoryTarget{Bytes: 3 * mib}))

		if used := r.counter("MSE4_MEM.g_bytes"); used > 3*mib || used < mib {
			t.Errorf("%d bytes are in memory", used)
		}
	})
}

func TestTargetTooSmallForTheIndexIsRefused(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))

	withRig(t, testEnv(testBook("book", 16*mib, 16*mib)), func(r *rig) {
		r.fill("key", 30_000, 0)
		r.must(r.Close())

		if _, err := Open(r.env, Options{FS: r.disk}); !errors.Is(err, ErrTargetTooSmall) || !strings.Contains(err.Error(), "30m or more") {
			t.Errorf("got %v", err)
		}
	})
}

// govern restarts the engine with a target that bounds the process, and so the index.
func (r *rig) govern(target int64) {
	r.t.Helper()
	r.must(r.Close())

	percent := debug.SetGCPercent(100)
	r.t.Cleanup(func() { debug.SetGCPercent(percent) })

	var err error

	r.env.MemoryTarget.Bytes = target
	r.Engine, err = Open(r.env, Options{FS: r.disk})
	r.must(err)
}

func TestTagsCountTowardsTheIndex(t *testing.T) {
	// These take 2.3 MiB of index, and a target of 29m allows 1 MiB.
	const objects, tight, fitting = 1000, 29 * mib, mib / 2447

	tags := numbered("tag", 100)

	expectObjects := func(r *rig, least, most int64) {
		r.t.Helper()
		r.purgeTag("nobody's", 0) // waits until the tags are read

		if count := r.counter("MSE4_BOOK.book.g_objects"); count < least || count > most {
			r.t.Fatalf("%d objects, want %d to %d", count, least, most)
		}
	}

	withRig(t, oneStore(16*mib), func(r *rig) {
		r.fill("first", objects, 0, tags...)
		r.govern(64 * mib)
		expectObjects(r, objects, objects)

		if err := r.SetMemoryTarget(conf.MemoryTarget{Bytes: tight}); !errors.Is(err, ErrTargetTooSmall) {
			t.Errorf("lowering the target gave %v", err)
		}

		r.govern(tight)
		expectObjects(r, fitting*8/10, fitting+1)

		r.fill("second", objects, 0, tags...)
		expectObjects(r, fitting*8/10, fitting+1)
		r.must(r.SetMemoryTarget(conf.MemoryTarget{Bytes: tight}))
	})
}

func TestFullBookHasRoomForTagsUnderAnAmpleTarget(t *testing.T) {
	withRig(t, testEnv(testBook("book", mib, 16*mib)), func(r *rig) {
		r.fill("key", 5000, 0, "one", "two")
		r.govern(64 * mib)
		r.purgeTag("nobody's", 0)

		if used, unused := r.counter("MSE4_BOOK.book.g_slots_used"), r.counter("MSE4_BOOK.book.g_slots_unused"); unused > used/10 {
			t.Errorf("%d slots are used and %d are not", used, unused)
		}
	})
}
