package engine

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
)

func (r *rig) putOldVersions() {
	for _, key := range []string{"removed", "replaced", "untouched"} {
		r.put(key, 100)
	}

	r.must(r.Sync())
}

// outdate removes one key and replaces another, in memory only.
func (r *rig) outdate() {
	r.Remove([]byte("removed"))
	r.putIn("none", "replaced", 100)
}

func TestRemovalAndReplacementOutlastABooksAbsence(t *testing.T) {
	meanwhiles := map[string]func(*rig){
		"nothing":   func(*rig) {},
		"a restart": (*rig).restart,
		"a crash": func(r *rig) {
			time.Sleep(time.Second)
			r.crash()
		},
	}

	for name, meanwhile := range meanwhiles {
		t.Run(name, func(t *testing.T) {
			withRig(t, smallestEnv(), func(r *rig) {
				r.putOldVersions()

				r.must(r.Offline("book"))
				r.outdate()
				meanwhile(r)
				r.must(r.Online("book"))

				r.crash()
				r.expect(false, "removed", "replaced")
				r.expect(true, "untouched")

				// The keys are forgotten once the book has caught up.
				r.put("removed", 100)
				r.restart()
				r.expect(true, "removed")
			})
		})
	}
}

func TestRemovalReachesABookThatIsLeftOutOfTheConfiguration(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		for _, key := range []string{"removed", "replaced", "untouched"} {
			r.putIn("two", key, 100)
		}

		r.offline(func() { r.env.Books = r.env.Books[:1] })
		r.outdate()
		r.offline(func() { r.env = twoBooks() })

		r.expect(false, "removed", "replaced")
		r.expect(true, "untouched")
	})
}

func TestRemovalThatABookFailedToCommitIsNotUndone(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		r.putOldVersions()

		r.disk.Inject(func(operation aio.Operation) aio.Fault {
			if operation.Path == "/book" && operation.Kind == aio.KindWrite {
				return aio.Fault{Effect: aio.Fail}
			}

			return aio.Fault{}
		})

		if r.outdate(); r.Sync() == nil {
			t.Fatal("the book did not fail")
		}

		synctest.Wait()
		r.disk.Inject(func(aio.Operation) aio.Fault { return aio.Fault{} })
		r.must(r.Online("book"))
		r.restart()

		r.expect(false, "removed", "replaced")
		r.expect(true, "untouched")
	})
}

func TestRemovalOutlastsACrashWhileItsBookIsStalled(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		r.putOldVersions()

		r.disk.Stall(func(operation aio.Operation) bool { return operation.Path == "/book" })
		r.outdate()
		time.Sleep(2 * time.Second)
		r.crash()

		r.expect(false, "removed", "replaced")
		r.expect(true, "untouched")
	})
}

// Taking a hung book offline lasts a second, in which it is neither in service nor down.
func TestRemovalOutlastsACrashWhileItsBookIsLeavingService(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		r.putOldVersions()

		r.disk.Stall(func(operation aio.Operation) bool { return operation.Path == "/book" })
		r.outdate()
		time.Sleep(overdueCommit - time.Millisecond)

		leaving := r.Engine
		go func() { _ = leaving.Offline("book") }() // the crash interrupts it

		time.Sleep(backlogInterval + 2*time.Millisecond)
		r.crash()
		r.must(r.Online("book"))

		r.expect(false, "removed", "replaced")
		r.expect(true, "untouched")
	})
}

func TestRemovalReachesABookForWhichAnotherStoodIn(t *testing.T) {
	withRig(t, smallestEnv(), func(r *rig) {
		var original drive

		r.put("removed", 100)
		r.offline(func() {
			original = r.copyDrive()
			r.makeStandIn()
		})

		r.outdate()
		r.offline(func() { r.mountDrive(original) })
		r.expect(false, "removed")
	})
}

func TestLongBacklogStaysSmallAndForgetsNothing(t *testing.T) {
	for _, crash := range []bool{false, true} {
		withRig(t, smallestEnv(), func(r *rig) {
			removed, untouched := r.fill("removed", 100, 10), r.fill("untouched", 100, 10)
			r.must(r.Offline("book"))

			for _, key := range numbered("removed", 30_000) {
				r.Remove([]byte(key))
			}

			time.Sleep(time.Second)

			if saved, err := r.disk.ReadFile("/mse.statelog"); err != nil || len(saved) > 4*kib {
				t.Errorf("the running engine rewrites %d bytes (%v)", len(saved), err)
			}

			if crash {
				r.crash()
			} else {
				r.restart()
			}

			r.must(errors.Join(r.Online("book"), r.Sync()))
			r.expect(false, removed...)

			if hits := r.hits(untouched); !crash && hits < 98 {
				t.Errorf("%d other objects are left", hits)
			}
		})
	}
}
