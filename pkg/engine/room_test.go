package engine

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

func TestPurgeOfVeryManyTagsReachesEveryObject(t *testing.T) {
	for name, env := range map[string]conf.Env{"in a store": oneStore(16 * mib), "in memory": testEnv()} {
		t.Run(name, func(t *testing.T) {
			withRig(t, env, func(r *rig) {
				tags := numbered("tag", 2*tagsPerPurge+1)
				doomed := append(r.fill("early", 3000, 0, tags[0], tags[1]), r.fill("late", 10, 0, tags[len(tags)-1])...)
				r.put("other", 0, "other")

				for _, mode := range []PurgeMode{Soft, Hard} {
					if count, err := r.PurgeTags(tags, mode); err != nil || count != len(doomed) {
						t.Errorf("mode %d purged %d (%v)", mode, count, err)
					}
				}

				r.expect(false, doomed...)
				r.expect(true, "other")
			})
		})
	}
}

func TestLongBansAreBounded(t *testing.T) {
	withRig(t, testEnv(), func(r *rig) {
		if err := r.Ban(strings.Repeat("x", maxBanLength+1)); !errors.Is(err, ErrBadBan) {
			t.Errorf("an overlong ban gave %v", err)
		}

		// Each weighs as much as 33 short bans.
		for range 30 {
			r.must(r.Ban(strings.Repeat("x", 32*kib)))

			if waiting := len(r.invalidator.bans.current()); waiting > r.budget.maxBans/32+1 {
				t.Fatalf("%d long bans wait", waiting)
			}
		}
	})
}

func TestWriteBuffersOfManyStoresFitASmallTarget(t *testing.T) {
	for stores, want := range map[int]int64{1: store.MaxWriteBuffer, 4: store.MaxWriteBuffer, 8: 128 * kib, 24: 32 * kib, 64: store.MinWriteBuffer} {
		if got := writeBufferSize(64*mib, stores); got != want {
			t.Errorf("%d stores have buffers of %d bytes", stores, got)
		}
	}

	withRig(t, testEnv(testBook("book", 8*mib, slices.Repeat([]int64{10 * mib}, 24)...)), func(r *rig) {
		keys := r.fill("key", 30, 300*kib)
		r.restart()
		r.expect(true, keys...)
		r.must(r.Close())

		if _, err := Open(r.env, Options{FS: r.disk}); !errors.Is(err, ErrTargetTooSmall) || !strings.Contains(err.Error(), "12m or more") {
			t.Errorf("25 devices in a target of 8m gave %v", err)
		}
	})
}

func TestSegmentsFollowASmallTarget(t *testing.T) {
	const gib = 1 << 30

	for _, test := range []struct{ target, store, want int64 }{
		{64 * mib, 8 * gib, 16 * mib},
		{64 * mib, 256 * gib, 256 * mib},
		{8 * gib, 256 * gib, gib},
	} {
		config, super := testBook("book", mib, 0), format.Superblock{}
		super.Stores[0] = format.StoreEntry{ID: "store1", UID: 1, Size: test.store}

		if got := withSegmentsFor(test.target, config, &super).Stores[0].SegmentSize; got != test.want || config.Stores[0].SegmentSize != gib {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}
