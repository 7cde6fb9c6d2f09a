package engine

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"
)

func TestTagPurgeIsRightStraightAfterACrash(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		red, blue := r.fill("red", 500, 10, "red", "all"), r.fill("blue", 50, 10, "blue", "all")
		r.must(r.Sync())
		r.crash()

		r.must(r.store(describe("ephemeral", "red"), Placement{Stores: "none"}, nil))
		r.purgeTag("red", 501)
		r.expectCounter("MSE4.g_ykey_keys", 100)
		r.crash()

		r.expect(false, red...)
		r.expect(true, blue...)
	})
}

func TestPurgeOfManyObjectsWaitsForTheJournal(t *testing.T) {
	const waits = "MSE4_BOOK.book.c_journal_waits"

	env := oneStore(10 * mib)
	env.Books[0].SlotJournalLineLen = 1

	withRig(t, env, func(r *rig) {
		r.fill("key", 50, 0, "tag")
		before := r.counter(waits)

		r.purgeTag("tag", 50)

		if r.counter(waits) == before {
			t.Error("the removals piled up")
		}
	})
}

func TestObjectWithTwoPurgedTagsCountsOnce(t *testing.T) {
	for _, mode := range []PurgeMode{Hard, Soft} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			r.put("persisted", 0, "one", "two")
			r.must(r.store(describe("ephemeral", "one", "two"), Placement{Stores: "none"}, nil))

			if count, err := r.PurgeTags([]string{"one", "two"}, mode); err != nil || count != 2 {
				t.Errorf("mode %d purged %d (%v)", mode, count, err)
			}
		})
	}
}

func TestSoftPurgeLeavesGraceAndIsDurable(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		description := describe("key")
		description.Lifetime.Grace = time.Minute
		r.must(r.store(description, Placement{}, nil))

		_, err := r.Purge([]byte("key"), Soft)
		r.must(err)
		r.crash()

		object := r.lookup("key")
		if expires := object.Lifetime().Expires; expires.After(time.Now()) {
			t.Errorf("it is fresh until %v", expires)
		}

		object.Close()
		time.Sleep(time.Minute)
		r.expect(false, "key")
	})
}

func TestFetchThatBeganBeforeAnInvalidationIsNotStored(t *testing.T) {
	invalidations := map[string]func(*rig) error{
		"purge": func(r *rig) error { return second(r.Purge([]byte("covered"), Hard)) },
		"soft":  func(r *rig) error { return second(r.Purge([]byte("covered"), Soft)) },
		"tag":   func(r *rig) error { return second(r.PurgeTags([]string{"covered"}, Hard)) },
		"ban":   func(r *rig) error { return r.Ban("^covered") },
	}

	for name, invalidate := range invalidations {
		withRig(t, oneStore(10*mib), func(r *rig) {
			ticket := r.Ticket()
			r.must(invalidate(r))
			time.Sleep(time.Minute)

			for key, want := range map[string]error{"covered": ErrNotStored, "other": nil} {
				writer, err := r.Create(ticket, describe(key, key), Placement{}, 0)
				r.must(err)

				first, err := writer.Open()
				r.must(err)
				defer first.Close()

				if late, err := writer.Open(); (err == nil) != (want == nil) {
					t.Errorf("%s: joining %s gave %v", name, key, err)
				} else if err == nil {
					late.Close()
				}

				if err := writer.Commit(); !errors.Is(err, want) {
					t.Errorf("%s: committing %s gave %v", name, key, err)
				}
			}

			r.expect(false, "covered")
		})
	}
}

func TestBansCoverOlderObjectsAndAreRetired(t *testing.T) {
	for _, expression := range []string{"^old", "meta ^of old"} {
		withRig(t, twoBooks(), func(r *rig) {
			old, other := r.fill("old", 50, 100), r.fill("other", 50, 100)
			r.must(r.Ban(expression))
			r.crash()
			r.expectCounter("MAIN.bans", 1)

			newer := r.fill("old but newer", 5, 100)
			r.expect(false, old[:10]...)

			time.Sleep(2 * time.Second)
			r.expectCounter("MAIN.bans", 0)
			r.expectCounter("MAIN.n_object", 55)
			r.crash()

			r.expectCounter("MSE4_BANJRN.one.g_bans", 0)
			r.expect(false, old...)
			r.expect(true, append(other, newer...)...)
		})
	}
}

func TestBansDoNotPileUp(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		keys := r.fill("key", 20, 100)

		var banners sync.WaitGroup

		for banner := range 10 {
			banners.Go(func() {
				for number := range 200 {
					if err := r.Ban(fmt.Sprintf("^nothing%d-%d", banner, number)); err != nil || len(r.invalidator.bans.current()) > r.budget.maxBans+10 {
						t.Errorf("%d bans, %v", len(r.invalidator.bans.current()), err)
					}
				}
			})
		}

		banners.Wait()
		r.expect(true, keys...)

		if err := r.Ban("("); !errors.Is(err, ErrBadBan) {
			t.Errorf("a bad ban gave %v", err)
		}
	})
}

func TestBanWithoutRoomInTheJournalIsAppliedAtOnce(t *testing.T) {
	env := oneStore(10 * mib)
	env.Books[0].BanJournalSize = 0

	withRig(t, env, func(r *rig) {
		banned, other := r.fill("banned", 20, 100), r.fill("other", 20, 100)
		r.must(r.Ban("^banned"))
		r.crash()

		r.expectCounter("MAIN.n_object", 20)
		r.expect(false, banned...)
		r.expect(true, other...)
	})
}

func TestBookThatWasAwayCatchesUp(t *testing.T) {
	absences := map[string]struct{ leave, come func(*rig) }{
		"offline": {
			func(r *rig) { r.must(r.Offline("two")); r.crash() },
			func(r *rig) { r.must(r.Online("two")) },
		},
		"its store offline": {
			func(r *rig) { r.must(r.Offline("two.store1")) },
			func(r *rig) { r.must(r.Online("two.store1")) },
		},
		"missing": {
			func(r *rig) { r.offline(func() { r.must(r.disk.Rename("/two", "/away")) }) },
			func(r *rig) { r.offline(func() { r.must(r.disk.Rename("/away", "/two")) }) },
		},
		"not configured": {
			func(r *rig) { r.offline(func() { r.env.Books = r.env.Books[:1] }) },
			func(r *rig) { r.offline(func() { r.env.Books = r.env.Books[:2] }) },
		},
	}

	for name, absence := range absences {
		t.Run(name, func(t *testing.T) {
			withRig(t, twoBooks(), func(r *rig) {
				gone := slices.Concat(r.fill("tagged", 10, 100, "tag"), r.fill("banned", 10, 100), r.fill("purged", 2, 100))
				kept := r.fill("kept", 10, 100)
				r.must(r.Sync())
				absence.leave(r)

				if hits := r.hits(kept); hits != 5 {
					t.Fatalf("%d hits with half the books", hits)
				}

				r.must(errors.Join(
					second(r.PurgeTags([]string{"tag"}, Hard)), r.Ban("^banned"),
					second(r.Purge([]byte("purged0"), Hard)), second(r.Purge([]byte("purged1"), Hard))))
				time.Sleep(time.Minute)
				r.crash()
				absence.come(r)

				r.expect(false, gone...)
				r.expect(true, kept...)
			})
		})
	}
}

func TestBookThatCannotCatchUpComesBackEmpty(t *testing.T) {
	causes := map[string]func(*rig){
		"it missed too much": func(r *rig) {
			r.must(r.Offline("book"))
			r.must(second(r.Purge(make([]byte, mib), Hard)))
			r.must(r.Online("book"))
		},
		"the statelog is damaged": func(r *rig) {
			r.offline(func() {
				r.must(errors.Join(r.disk.FlipBit("/mse.statelog", 20, 0), r.disk.FlipBit("/mse.statelog.copy", 20, 0)))
			})
		},
		"it is a copy from before a purge": func(r *rig) {
			var restore func()

			r.offline(func() { restore = r.copyOf("/book", r.env.Books[0].Size) })
			r.must(second(r.Purge([]byte("key"), Hard)))
			r.offline(restore)
		},
	}

	for name, cause := range causes {
		t.Run(name, func(t *testing.T) {
			withRig(t, oneStore(10*mib), func(r *rig) {
				r.put("key", 100)
				cause(r)
				r.expect(false, "key")

				r.put("next", 100)
				r.restart()
				r.expect(true, "next")
			})
		})
	}
}
