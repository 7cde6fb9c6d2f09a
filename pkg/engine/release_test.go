package engine

import (
	"errors"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

// successor opens a second engine on the rig's devices.
func (r *rig) successor() *rig {
	r.t.Helper()

	next := &rig{t: r.t, env: r.env, disk: r.disk}
	next.open()

	return next
}

func TestReleaseHandsEverythingToASuccessor(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		keys := r.fill("key", 50, 3*kib, "all")
		r.put("long", 6*mib)
		r.restart()

		open := r.lookup("long")
		r.must(r.Release())

		next := r.successor()
		next.expect(true, keys...)

		same := next.lookup("long")
		if id := open.BodyID(); id == (BodyID{}) || id != same.BodyID() {
			t.Errorf("the body is %v to the old engine and %v to the new one", id, same.BodyID())
		}
		same.Close()

		if _, err := readBody(open); !errors.Is(err, ErrDamaged) {
			t.Errorf("reading from a released store gives %v", err)
		}

		r.ShedMemory()
		open.Close()

		// Whatever the old engine is asked now, it leaves the successor's state alone.
		for _, err := range []error{second(r.Purge([]byte(keys[0]), Hard)), second(r.PurgeTags([]string{"all"}, Hard)), r.Ban("key"), r.Online("one")} {
			if !errors.Is(err, ErrReleased) {
				t.Errorf("a released engine answers %v", err)
			}
		}

		if err := r.store(describe("late"), Placement{}, bodyOf("late", kib)); !errors.Is(err, ErrNotStored) {
			t.Errorf("a released engine stores with %v", err)
		}

		r.Remove([]byte(keys[1]))
		r.must(second(next.Purge([]byte(keys[2]), Hard)))
		r.must(r.Close())

		next.restart()
		next.expect(true, keys[:2]...)
		next.expect(false, keys[2], "late")
		r.must(next.Close())
	})
}

func TestReclaimAfterASuccessorFailed(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		r.putIn("one", "kept", 200*kib)
		r.putIn("one", "banned", kib)
		r.putIn("two", "purged", kib)
		r.putIn(conf.NoStores, "ephemeral", kib)
		r.must(errors.Join(r.Offline("two"), second(r.Purge([]byte("purged"), Hard)), r.Ban("banned")))

		for range 2 {
			r.must(r.Release())
			r.must(r.successor().Close())
			r.must(r.Reclaim())
		}

		r.expectState("two", "offline")
		r.must(r.Online("two"))
		r.expect(true, "kept", "ephemeral")
		r.expect(false, "banned", "purged")

		r.put("new", kib)
		r.must(second(r.Purge([]byte("kept"), Hard)))
		r.crash()
		r.expect(true, "new")
		r.expect(false, "kept", "banned", "purged")
	})
}

func TestReleaseGivesUpAHungDrive(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		r.putIn("one", "healthy", kib)
		r.must(r.Sync())

		resume := r.hang("/two", aio.KindWrite, aio.KindSync)

		r.within(2*stopTimeout, func() {
			if r.Release() == nil {
				t.Error("Release does not report the hung drive")
			}
		})

		next := r.successor()
		next.expect(true, "healthy")
		next.expectState("two", "offline")
		r.must(next.Close())

		resume()
	})
}

func TestAddBook(t *testing.T) {
	withRig(t, testEnv(testBook("one", 2*mib, 10*mib)), func(r *rig) {
		r.put("old", kib)

		added := testBook("two", 2*mib, 10*mib)
		r.env.Books = append(r.env.Books, added)

		// It is not made yet, and is added as offline.
		r.must(r.AddBook(added))
		r.expectState("two", "offline")

		if r.AddBook(added) == nil {
			t.Error("a book was added twice")
		}

		r.configure()
		r.must(r.Online("two"))
		r.putIn("two", "new", kib)

		if where := r.location("new"); where != "two.store1" {
			t.Errorf("the object is in %q", where)
		}

		r.restart()
		r.expect(true, "old", "new")
	})
}

func TestAddedBookCatchesUp(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		for _, key := range []string{"kept", "purged", "removed"} {
			r.putIn("two", key, kib)
		}

		both := r.env.Books
		r.offline(func() { r.env.Books = both[:1] })
		r.must(second(r.Purge([]byte("purged"), Hard)))
		r.Remove([]byte("removed"))

		r.env.Books = both
		r.must(r.AddBook(both[1]))
		r.expect(true, "kept")
		r.expect(false, "purged", "removed")
	})
}
