package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/conf"
	"mse/pkg/engine/provision"
	"mse/pkg/format"
)

// film is a sliced body of the tests. Its slices differ from each other and from other generations'.
type film struct {
	key string
	Slicing
}

func newFilm(key string, size, sliceSize int64) film {
	return film{key, Slicing{Size: size, SliceSize: sliceSize, Generation: NewGeneration()}}
}

func (f film) slice(index int64) Slice { return Slice{Parent: f.key, Slicing: f.Slicing, Index: index} }

func (f film) bytes(index int64) []byte {
	return bodyOf(fmt.Sprint(f.Generation, index), int(f.SliceLength(index)))
}

func (f film) describe(tags ...string) Description {
	description := describe(f.key, tags...)
	description.Slicing = f.Slicing

	return description
}

// putSlice reads the slice while it is written, as the client that it is fetched for does.
func (r *rig) putSlice(f film, index int64, placement Placement) error {
	writer, err := r.CreateSlice(f.slice(index), placement)
	r.must(err)

	reader, err := writer.Open()
	r.must(err)

	var reading sync.WaitGroup
	defer reading.Wait()

	reading.Go(func() {
		defer reader.Close()

		if body, err := readBody(reader); err != nil || !bytes.Equal(body, f.bytes(index)) {
			r.t.Errorf("the reader of slice %d got %d bytes (%v)", index, len(body), err)
		}
	})

	r.must(second(writer.Write(f.bytes(index))))
	synctest.Wait()

	return writer.Commit()
}

// putFilm stores the parent and all slices.
func (r *rig) putFilm(f film, parent, slices Placement) film {
	r.t.Helper()
	r.must(r.store(f.describe("films"), parent, nil))

	for index := range f.Slices() {
		r.must(r.putSlice(f, index, slices))
	}

	return f
}

// hasSlice reports whether a slice is a hit, and fails the test if its bytes are wrong.
func (r *rig) hasSlice(f film, index int64) bool {
	r.t.Helper()

	object, err := r.LookupSlice(f.slice(index))
	if err != nil {
		return false
	}
	defer object.Close()

	if body, err := readBody(object); err != nil || !bytes.Equal(body, f.bytes(index)) {
		r.t.Fatalf("slice %d of %s has other bytes (%v)", index, f.key, err)
	}

	return true
}

func (r *rig) expectSlices(f film, want int64) {
	r.t.Helper()

	var hits, indexed int64

	for index := range f.Slices() {
		hits += oneIf(r.hasSlice(f, index))
		indexed += oneIf(r.HasSlice(f.slice(index)))
	}

	if hits != want || indexed != want {
		r.t.Fatalf("%s: %d slices are hits and HasSlice finds %d, want %d", f.key, hits, indexed, want)
	}
}

// expectHeld waits for the background work, and checks how many slices take room.
func (r *rig) expectHeld(want int64) {
	r.t.Helper()
	time.Sleep(4 * time.Second)

	held := r.counter("MSE4_MEM.g_slices_ephemeral")
	for _, config := range r.env.Books {
		held += r.counter("MSE4_BOOK." + config.ID + ".g_slices")
	}

	if held != want {
		r.t.Fatalf("%d slices take room, want %d", held, want)
	}
}

func smallFilm() film { return newFilm("film", 5*300*kib+10, 300*kib) }

func TestSlicesSpreadOverBooksAndSurviveACrash(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		f := r.putFilm(smallFilm(), Placement{}, Placement{})
		r.expectSlices(f, 6)

		time.Sleep(time.Second)
		r.crash()
		r.expectSlices(f, 6)
		r.expectHeld(6)
		r.expectCounter("MSE4_STORE.one.store1.g_slices", 3)
		r.expectCounter("MAIN.n_object", 1)

		parent := r.lookup("film")
		defer parent.Close()

		if parent.Slicing() != f.Slicing || parent.Size() != 0 {
			t.Errorf("the parent has %+v and %d bytes", parent.Slicing(), parent.Size())
		}

		if report := r.fsck(false); report.Objects != 1 || report.Slices != 6 || report.Bytes != f.Size {
			t.Errorf("fsck: %+v", report)
		}
	})
}

func TestSlicesLeaveWithTheirParent(t *testing.T) {
	departures := map[string]func(*rig, film){
		"purge":          func(r *rig, f film) { r.must(second(r.Purge([]byte(f.key), Hard))) },
		"tag":            func(r *rig, _ film) { r.purgeTag("films", 1) },
		"ban":            func(r *rig, _ film) { r.must(r.Ban("^film$")) },
		"remove":         func(r *rig, f film) { r.Remove([]byte(f.key)) },
		"its generation": func(r *rig, f film) { r.RemoveGeneration(f.key, f.Generation) },
		"a whole object": func(r *rig, f film) { r.put(f.key, 10) },
		"a new version":  func(r *rig, _ film) { r.must(r.store(smallFilm().describe(), Placement{}, nil)) },
		"expiry": func(r *rig, f film) {
			description := f.describe()
			description.Lifetime.Expires = time.Now().Add(20 * time.Second)
			r.must(r.store(description, Placement{}, nil))
			time.Sleep(22 * time.Second)
		},
	}

	for name, depart := range departures {
		for _, stores := range [][2]string{{"one", "two"}, {"none", "one"}, {"one", "none"}} {
			t.Run(fmt.Sprint(name, stores), func(t *testing.T) {
				withRig(t, twoBooks(), func(r *rig) {
					other := r.putFilm(newFilm("other", 10, 10), Placement{}, Placement{})
					r.must(r.store(other.describe(), Placement{}, nil)) // without the tag

					f := r.putFilm(smallFilm(), Placement{Stores: stores[0]}, Placement{Stores: stores[1]})
					r.expectHeld(7)

					open, err := r.LookupSlice(f.slice(1))
					r.must(err)
					defer open.Close()

					depart(r, f)

					if r.hasSlice(f, 0) {
						t.Error("a slice outlives its parent")
					}

					r.expectHeld(1)
					r.expectSlices(other, 1)
					r.fill("filler", 100, 200*kib)

					if body, err := readBody(open); err != nil || !bytes.Equal(body, f.bytes(1)) {
						t.Errorf("the open slice has %d bytes (%v)", len(body), err)
					}
				})
			})
		}
	}
}

func TestSlicesStayWithTheirGeneration(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		f := r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{})

		for _, keep := range []func(){
			func() { r.must(r.store(f.describe(), Placement{Stores: "two"}, nil)) },
			func() { r.must(r.store(f.describe(), Placement{Stores: "none"}, nil)) },
			func() { r.must(r.store(f.describe(), Placement{Stores: "one"}, nil)) },
			func() {
				parent := r.lookup(f.key)
				defer parent.Close()

				refreshed := describe(f.key)
				refreshed.Meta, refreshed.Lifetime.Grace = []byte("new"), time.Hour
				r.must(r.Refresh(parent, refreshed))
			},
			func() { r.must(second(r.Purge([]byte(f.key), Soft))) },
			func() { r.must(errors.Join(r.Ban("^[^f]"), r.Ban("^$"), r.Ban("meta ^$"))) },
			func() { r.RemoveGeneration(f.key, NewGeneration()) },
			r.restart,
		} {
			keep()
			r.expectHeld(6)
			r.expectSlices(f, 6)
		}
	})
}

func TestOrphansOfACrashAreCollected(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		r.putFilm(newFilm("in memory", 10, 5), Placement{Stores: "none"}, Placement{})
		r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{Stores: "two"})
		r.must(second(r.Purge([]byte("film"), Hard)))
		r.crash()

		r.expectCounter("MSE4_BOOK.two.g_slices", 7)
		r.expectHeld(0)
		r.expectCounter("MSE4_STORE.two.store1.g_bytes_used", 0)
	})
}

func TestSlicesWaitForTheBookOfTheirParent(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		f := r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{Stores: "two"})
		r.must(r.Offline("one"))
		r.expectSlices(f, 0)
		r.expectHeld(6)

		r.restart()
		r.expectHeld(6)

		// A parent that is seen to leave takes its slices along, whatever the offline book has.
		r.putFilm(newFilm("other", 10, 5), Placement{}, Placement{})
		r.Remove([]byte("other"))
		r.expectHeld(6)

		r.must(r.Online("one"))
		r.expectHeld(6)
		r.expectSlices(f, 6)

		r.must(errors.Join(r.Offline("one"), second(r.Purge([]byte(f.key), Hard)), r.Online("one")))
		r.expectHeld(0)
	})
}

func TestRemoveGenerationSparesOtherVariantsAndFetches(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		films := map[string]film{"en": newFilm("film", 10, 10), "de": newFilm("film", 10, 10)}

		for variant, f := range films {
			description := f.describe()
			description.Vary, description.Variant = "language", variant
			r.must(errors.Join(r.store(description, Placement{}, nil), r.putSlice(f, 0, Placement{})))
		}

		// A lookup cannot find the parent while its store is offline.
		ticket := r.Ticket()
		time.Sleep(time.Second)
		r.must(r.Offline("store1"))
		r.RemoveGeneration("film", films["en"].Generation)
		r.must(r.Online("store1"))

		r.expectSlices(films["en"], 0)
		r.expectSlices(films["de"], 1)
		r.must(r.fetched(ticket, describe("film"), "", "in flight"))
	})
}

func TestASliceWithoutParentOrRoomPassesThrough(t *testing.T) {
	withRig(t, testEnv(), func(r *rig) {
		large := newFilm("large", 6*mib, 6*mib)
		r.must(r.store(large.describe(), Placement{}, nil))

		resliced := film{large.key, Slicing{Size: 10, SliceSize: 10, Generation: large.Generation}}

		for _, f := range []film{smallFilm(), newFilm("tiny", 10, 10), large, resliced} {
			if err := r.putSlice(f, 0, Placement{}); !errors.Is(err, ErrNotStored) {
				t.Errorf("%s: %v", f.key, err)
			}
		}

		// Every reader that comes before the first byte is served.
		f := newFilm("late", 10, 10)
		writer, err := r.CreateSlice(f.slice(0), Placement{})
		r.must(err)
		defer writer.Abort()

		for range 2 {
			reader, err := writer.Open()
			r.must(err)
			defer reader.Close()
		}

		r.expectHeld(0)
	})
}

func TestASliceIsNotStoredAfterItsParentIsPurged(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		f := smallFilm()
		r.must(r.store(f.describe(), Placement{}, nil))

		writer, err := r.CreateSlice(f.slice(0), Placement{})
		r.must(errors.Join(err, second(writer.Write(f.bytes(0))), second(r.Purge([]byte(f.key), Hard))))

		if err := writer.Commit(); !errors.Is(err, ErrNotStored) {
			t.Error(err)
		}

		r.expectCounter("MSE4_BOOK.book.g_slices", 0)
	})
}

func TestBadSlicingsAreRefused(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		good := r.putFilm(newFilm("film", 10, 5), Placement{}, Placement{})

		for _, bad := range []film{newFilm("bad", 0, 5), newFilm("bad", 10, 0), newFilm("bad", 1<<60, 5), {"bad", Slicing{Size: 10, SliceSize: 5}}} {
			if r.store(bad.describe(), Placement{}, nil) == nil || second(r.CreateSlice(bad.slice(0), Placement{})) == nil || r.HasSlice(bad.slice(0)) {
				t.Errorf("%+v was accepted", bad)
			}
		}

		for _, index := range []int64{-1, 2} {
			if second(r.CreateSlice(good.slice(index), Placement{})) == nil || r.hasSlice(good, index) {
				t.Errorf("slice %d was accepted", index)
			}
		}

		if r.store(good.describe(), Placement{}, []byte("body")) == nil {
			t.Error("a parent with a body was accepted")
		}

		r.expect(false, string(good.Generation.AppendSliceKey(nil, 0)))
	})
}

func TestSlicesFollowTheCategoryAndLifeOfTheirParent(t *testing.T) {
	env := twoBooks()
	env.DefaultCategory = "pages"
	env.Categories = []conf.Category{
		{Name: "pages", MemoryWeight: 1, Stores: []string{"one"}},
		{Name: "films", MemoryWeight: 1, Stores: []string{"two"}},
	}

	withRig(t, env, func(r *rig) {
		f := r.putFilm(newFilm("film", 10, 5), Placement{Category: "films"}, Placement{})
		r.expectCounter("MSE4_BOOK.two.g_slices", 2)

		r.must(r.putSlice(f, 0, Placement{Category: "pages"}))
		r.expectCounter("MSE4_BOOK.one.g_slices", 1)
		r.expectHeld(2)

		live := newFilm("live", 10, 10)
		description := live.describe()
		description.Lifetime.Expires = time.Now().Add(env.Shortlived / 2)
		r.must(errors.Join(r.store(description, Placement{}, nil), r.putSlice(live, 0, Placement{})))
		r.expectCounter("MSE4_MEM.g_slices_ephemeral", 1)
	})
}

func TestALongDownloadSparesTheHotSet(t *testing.T) {
	// The client gets each slice either from its writer, or from the cache after a read-ahead.
	downloads := map[string]func(*rig, film, int64){
		"streamed": func(r *rig, f film, index int64) { r.must(r.putSlice(f, index, Placement{})) },
		"read ahead": func(r *rig, f film, index int64) {
			writer, err := r.CreateSlice(f.slice(index), Placement{})
			r.must(errors.Join(err, second(writer.Write(f.bytes(index))), writer.Commit()))

			if !r.hasSlice(f, index) {
				r.t.Fatalf("slice %d was evicted at once", index)
			}
		},
	}

	for name, download := range downloads {
		t.Run(name, func(t *testing.T) {
			withRig(t, oneStore(32*mib), func(r *rig) {
				hot := r.fill("hot", 150, 100*kib)
				r.hits(hot)

				// Nothing may be proportional to the size of the whole body.
				f := newFilm("film", 1<<50, 512*kib)
				r.must(r.store(f.describe(), Placement{}, nil))

				for index := range int64(4 * 32 * mib / (512 * kib)) {
					download(r, f, index)
				}

				if hits := r.hits(hot); hits < len(hot)*95/100 {
					t.Errorf("%d of %d hot objects are left", hits, len(hot))
				}
			})
		})
	}
}

func TestHotSlicesKeepTheirParent(t *testing.T) {
	for _, eviction := range []conf.Eviction{conf.Tiered, conf.TieredSize, conf.LRU} {
		env := twoBooks()
		env.Eviction = eviction

		withRig(t, env, func(r *rig) {
			hot := r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{Stores: "two"})

			// Only the parent's store is under pressure, and nobody looks the parent up.
			for round := range 40 {
				for _, key := range numbered(fmt.Sprint(round, "/"), 10) {
					r.putIn("one", key, 100*kib)
					r.has(key)
				}

				if !r.hasSlice(hot, 2) {
					t.Fatalf("%v: the slice is gone in round %d", eviction, round)
				}
			}
		})
	}
}

func TestSlicesOfAnEvictedParentAreCollected(t *testing.T) {
	env := twoBooks()
	env.Eviction = conf.LRU

	withRig(t, env, func(r *rig) {
		r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{Stores: "two"})

		for _, key := range numbered("filler", 400) {
			r.putIn("one", key, 100*kib)
		}

		r.expectHeld(0)
	})
}

func TestDemotionAndResizingKeepSlices(t *testing.T) {
	env := testEnv(testBook("fast", 4*mib, 4*mib), testBook("slow", 4*mib, 40*mib))
	env.Books[0].Stores[0].DemoteTo = "slow"

	withRig(t, env, func(r *rig) {
		// These take the low slots, so that the smaller book has to renumber the slices.
		r.fill("placeholder", 4000, 1, "placeholder")

		f := r.putFilm(newFilm("film", 12*mib, 256*kib), Placement{}, Placement{})
		r.purgeTag("placeholder", 4000)

		if r.counter("MSE4.c_demoted") == 0 {
			t.Fatal("nothing was demoted")
		}

		r.offline(func() {
			r.env.Books[0].Size, r.env.Books[1].Size, r.env.Books[1].Stores[0].Size = mib, mib, 20*mib
			r.must(second(provision.Resize(context.Background(), r.env, provision.Options{FS: r.disk})))
			r.mustBeClean()
		})

		r.expectHeld(f.Slices())

		for index := range f.Slices() {
			if !r.hasSlice(f, index) {
				t.Errorf("slice %d is gone", index)
			}
		}
	})
}

func TestABookIsFlaggedOnlyOnceItHasSlices(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		expect := func(one, two format.Features) {
			t.Helper()
			r.restart()

			for index, want := range []format.Features{one, two} {
				if got := r.books.all()[index].current.Load().Super().Features; got != want {
					t.Errorf("book %d has the features %d, want %d", index, got, want)
				}
			}
		}

		r.fill("whole", 4, 600*kib)
		expect(0, 0)

		f := r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{Stores: "none"})
		expect(format.FeatureSlices, 0)

		r.must(r.putSlice(f, 0, Placement{Stores: "two"}))
		expect(format.FeatureSlices, format.FeatureSlices)

		r.must(r.Reset("two"))
		expect(format.FeatureSlices, 0)
	})
}

func TestFsckNamesTheObjectOfADamagedSlice(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		f := r.putFilm(smallFilm(), Placement{Stores: "one"}, Placement{Stores: "two"})

		r.offline(func() {
			r.must(r.disk.FlipBit("/two.store1", 200*kib, 0))

			if findings := r.fsck(true).Findings; len(findings) != 1 || findings[0].URL != "film" || !strings.HasPrefix(findings[0].Message, "slice 0: ") {
				t.Errorf("%+v", findings)
			}
		})

		r.expectSlices(f, 5)
	})
}
