package engine

import (
	"context"
	"strings"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/engine/provision"
)

func (r *rig) resize(force bool) error {
	return second(provision.Resize(context.Background(), r.env, provision.Options{FS: r.disk, Force: force}))
}

func TestResizeKeepsTheObjects(t *testing.T) {
	withRig(t, testEnv(testBook("book", mib, 16*mib)), func(r *rig) {
		book, fingerprint := &r.env.Books[0], r.Fingerprint()
		kept := r.fill("before", 10, 100*kib)

		r.offline(func() {
			book.Size, book.Stores[0].Size = 4*mib, 64*mib
			r.must(r.resize(false))
		})

		// Small objects stay all over the lower part, so that it has no large hole.
		for _, key := range numbered("small", 4000) {
			digit := key[len(key)-1:]
			r.put(key, 3*kib, "tag"+digit)

			if strings.Contains("123456", digit) {
				kept = append(kept, key)
			}
		}

		kept = append(kept, r.fill("large", 3, mib)...)

		for _, tag := range []string{"tag0", "tag7", "tag8", "tag9"} {
			r.purgeTag(tag, 400)
		}

		r.must(r.Ban("^before0"))
		r.offline(func() {
			book.Size, book.Stores[0].Size = 5*mib/4, 13*mib
			r.must(r.resize(false))
			r.mustBeClean()
		})

		r.expect(false, kept[0])
		r.expect(true, kept[1:]...)
		r.purgeTag("tag1", 400)

		if r.Fingerprint() != fingerprint {
			t.Error("the fingerprint changed")
		}
	})
}

func TestShrinkThatMustDropNeedsForceAndKeepsTheHottest(t *testing.T) {
	for _, shrinkBook := range []bool{false, true} {
		withRig(t, testEnv(testBook("book", 4*mib, 32*mib)), func(r *rig) {
			keys := r.fill("key", 5000, 4*kib)
			hot := append(keys[:100:100], keys[4900:]...)
			r.expect(true, hot...)
			r.expect(true, hot...)

			r.offline(func() {
				if shrinkBook {
					r.env.Books[0].Size = mib
				} else {
					r.env.Books[0].Stores[0].Size = 10 * mib
				}

				if err := r.resize(false); err == nil || r.fsck(false).Objects != 5000 {
					t.Fatalf("without force: %v", err)
				}

				r.must(r.resize(true))
			})

			if hits := r.hits(hot); hits < 190 || r.hits(keys) < 2000 {
				t.Errorf("%d hot objects are left, and %d in all", hits, r.hits(keys))
			}
		})
	}
}

func TestDevicesComeAndGoWithoutCostingTheOthers(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		first := r.fill("first", 10, kib)

		r.offline(func() {
			r.env = testEnv(testBook("book", 8*mib, 10*mib, 10*mib), testBook("other", mib, 10*mib))
			r.env.DefaultStores = "store2"
			r.env.Books[0].Stores[0].SegmentSize, r.env.Books[0].BanJournalSize = 4*kib, 0
			r.configure()
		})

		added := r.fill("added", 10, kib)

		r.offline(func() {
			r.env = oneStore(10 * mib)
			if err := r.resize(false); err == nil {
				t.Error("a store with objects was detached without force")
			}
		})

		r.expectCounter("MSE4_BOOK.book.g_unreachable_objects", 10)
		r.offline(func() { r.must(r.resize(true)) })

		r.expectCounter("MSE4_BOOK.book.g_objects", 10)
		r.expect(true, first...)
		r.expect(false, added...)
	})
}

func TestFailedMkfsLeavesNothing(t *testing.T) {
	failures := map[string]func(*rig){
		"not enough disk space": func(r *rig) { r.disk.SetFreeSpace(25 * mib) },
		"input/output error":    func(r *rig) { r.failOn("/book.store2", aio.KindWrite) },
	}

	for want, fail := range failures {
		r := &rig{t: t, env: testEnv(testBook("book", 8*mib, 10*mib, 10*mib)), disk: aio.NewSimulation(1)}
		fail(r)

		if _, err := provision.Configure(context.Background(), r.env, provision.Options{FS: r.disk}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}

		for _, path := range []string{"/book", "/book.store1", "/book.store2", "/book.store2.unfinished"} {
			if r.disk.ReadRaw(path, 0, nil) == nil {
				t.Errorf("%s: %s is left", want, path)
			}
		}
	}
}
