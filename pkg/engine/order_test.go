package engine

import (
	"errors"
	"sync"
	"testing"
	"time"
)

// fetched commits a version of an object with a ticket. Its Meta is its name.
func (r *rig) fetched(ticket Ticket, description Description, stores, name string) error {
	r.t.Helper()

	description.Meta = []byte(name)

	writer, err := r.Create(ticket, description, Placement{Stores: stores}, 0)
	r.must(err)

	return writer.Commit()
}

func (r *rig) expectVersion(key, name string) {
	r.t.Helper()

	object := r.lookup(key)
	defer object.Close()

	if string(object.Meta()) != name {
		r.t.Fatalf("%s is %q, want %q", key, object.Meta(), name)
	}
}

func TestNewerFetchWinsWhicheverCommitsFirst(t *testing.T) {
	places := []string{"one", "two", "none"}

	withRig(t, twoBooks(), func(r *rig) {
		for _, ofOlder := range places {
			for _, ofNewer := range places {
				key := ofOlder + ofNewer

				older, newer := r.Ticket(), r.Ticket()
				r.must(r.fetched(newer, describe(key), ofNewer, "newer"))

				// Only the book can tell now.
				for _, device := range r.books.all() {
					r.memory.forgetCopies(device)
				}

				if err := r.fetched(older, describe(key), ofOlder, "older"); !errors.Is(err, ErrNotStored) {
					t.Errorf("%s: the older fetch gave %v", key, err)
				}

				r.expectVersion(key, "newer")

				older, newer = r.Ticket(), r.Ticket()
				r.must(r.fetched(older, describe(key), ofOlder, "older"))
				r.must(r.fetched(newer, describe(key), ofNewer, "newest"))
				r.expectVersion(key, "newest")
			}
		}
	})
}

func TestFetchesAreOrderedPerVariant(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		english, german := describe("key"), describe("key")
		english.Vary, english.Variant, german.Vary, german.Variant = "language", "en", "language", "de"

		older := r.Ticket()
		r.must(r.fetched(r.Ticket(), english, "", "newer"))
		r.must(r.fetched(older, german, "", "older"))

		if r.fetched(older, english, "", "older") == nil || r.fetched(older, describe("key"), "", "older") == nil {
			t.Error("an older fetch replaced the variant")
		}
	})
}

func TestOrderOutlastsWhatIsRemembered(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("stale", 0)

		slow := r.Ticket()
		r.must(r.fetched(r.Ticket(), describe("key"), "", "newer"))
		r.fill("other", 2*len(r.inserter.order.fetches), 0)

		if r.fetched(slow, describe("key"), "", "older") == nil {
			t.Error("the older fetch was stored")
		}

		r.must(r.fetched(slow, describe("stale"), "", "slow but newest"))
	})
}

func TestRefreshIsOrderedAmongFetches(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.must(r.store(neverFresh("key", "first"), Placement{}, nil))

		older, slow := r.Ticket(), r.lookup("key")
		defer slow.Close()

		newer := r.Ticket()
		r.refresh(neverFresh("key", "confirmed"))

		if r.fetched(older, describe("key"), "", "older") == nil || r.Refresh(slow, neverFresh("key", "slow")) == nil ||
			r.fetched(newer, describe("key"), "", "older than the refresh") == nil {
			t.Error("something older replaced the refreshed object")
		}

		old := r.lookup("key")
		defer old.Close()

		newer = r.Ticket()
		r.must(r.Refresh(old, neverFresh("key", "confirmed again")))
		r.must(r.fetched(newer, describe("key"), "", "newest"))
		r.expectVersion("key", "newest")
	})
}

func TestAgeIsRightAtAnyDistanceOfSequences(t *testing.T) {
	for _, distance := range []uint64{1 << 31, 1<<32 - 1<<22, 1<<40 + 1<<31} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			// Both suit a request without variants, and neither replaces the other.
			older, newer := describe("key"), describe("key")
			older.Vary, newer.Vary = "first", "second"

			r.must(r.fetched(r.Ticket(), older, "", "older"))
			r.sequence.Pass(r.sequence.Last() + distance)
			r.must(r.fetched(r.Ticket(), newer, "", "newer"))

			r.restart()
			r.expectVersion("key", "newer")

			for _, variant := range numbered("variant", MaxVariants-1) {
				another := describe("key")
				another.Vary, another.Variant = "second", variant
				r.must(r.fetched(r.Ticket(), another, "", variant))
			}

			r.restart()
			r.expectVersion("key", "newer")
		})
	}
}

// neverFresh describes an object that must be revalidated at each use.
func neverFresh(key, meta string) Description {
	now := time.Now()

	return Description{Key: key, Status: 200, Meta: []byte(meta), Lifetime: Lifetime{Stored: now, Expires: now, Keep: 24 * time.Hour}}
}

func TestAnOlderFetchDoesNotFollowANewerOneThatWasEvicted(t *testing.T) {
	withRig(t, testEnv(), func(r *rig) {
		older := r.Ticket()
		r.putIn("none", "key", 100)

		newer, err := r.Lookup([]byte("key"), nil)
		r.must(err)

		// This takes it out of memory as an eviction does, without an invalidation.
		newer.drop()
		newer.Close()

		writer, err := r.Create(older, Description{Key: "key", Lifetime: Lifetime{Expires: time.Now().Add(time.Hour)}}, Placement{}, 0)
		r.must(err)

		if err := writer.Commit(); !errors.Is(err, ErrNotStored) {
			t.Errorf("the older fetch was committed with %v", err)
		}
	})
}

// A writer without readers asks at each page whether it is overtaken. The race detector checks
// that it does so under the key's lock.
func TestUnreadBodyIsAbandonedWhileItsKeyIsReplaced(t *testing.T) {
	withRig(t, oneStore(64*mib), func(r *rig) {
		writer, err := r.Create(r.Ticket(), describe("key"), Placement{}, -1)
		r.must(err)

		defer writer.Abort()

		reader, err := writer.Open()
		r.must(err)
		reader.Close()

		page := make([]byte, 64*kib)
		r.must(second(writer.Write(page)))

		var replacing sync.WaitGroup

		replacing.Go(func() { r.putIn("none", "key", 10) })

		// Both goroutines are running, so this write may come before or after the replacement.
		if _, err = writer.Write(page); err == nil {
			replacing.Wait()
			_, err = writer.Write(page)
		}

		if replacing.Wait(); !errors.Is(err, ErrAbandoned) {
			t.Errorf("the older body gave %v", err)
		}
	})
}
