package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/check"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/provision"
	"mse/pkg/format"
)

const (
	bookReadErrors  = "MSE4_BOOK.book.c_read_errors"
	storeReadErrors = "MSE4_STORE.book.store1.c_read_errors"
)

// spoil makes the sectors of a range unreadable until they are written.
func (r *rig) spoil(path string, offset, length int64) {
	for at := offset; at < offset+length; at += format.SectorSize {
		r.must(r.disk.SpoilSector(path, at))
	}
}

func readsFrom(operation aio.Operation, path string, offset, length int64) bool {
	return operation.Path == path && operation.Kind == aio.KindRead && operation.Offset < offset+length && offset < operation.Offset+operation.Length
}

// failReads makes every read that touches a range fail, whatever is written there.
func (r *rig) failReads(path string, offset, length int64) {
	r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
		if readsFrom(operation, path, offset, length) {
			fault.Effect = aio.Fail
		}

		return fault
	})
}

// extents returns where the head and then the chunks of each object lie.
func (r *rig) extents() map[string][]format.Extent {
	image, err := mount.NewOpener(r.disk, aio.ReadOnly, nil).Book(r.env.Books[0])
	r.must(err)

	found, slots := map[string][]format.Extent{}, image.SlotReader()

	err = image.Scan(func(object *ledger.Object) error {
		description, _, err := slots.Read(object.Slots[0], object.First.Sequence)
		found[string(description.Key)] = append([]format.Extent{object.First.Extent}, object.Chunks...)

		return err
	}, func(ledger.Fault) {})
	r.must(errors.Join(err, image.Device.Close()))

	return found
}

func (r *rig) mustBeOnline() {
	r.t.Helper()
	synctest.Wait()

	for _, device := range r.Devices() {
		if !device.Online {
			r.t.Fatalf("%s is offline: %s", device.ID, device.Reason)
		}
	}
}

// withSmallSectors is withRig on a device that reads single sectors.
func withSmallSectors(t *testing.T, env conf.Env, test func(*rig)) {
	t.Helper()

	withRig(t, env, func(r *rig) {
		r.offline(func() { r.disk.SetAlignment(format.SectorSize) })
		test(r)
	})
}

// frameOffset locates a frame, counted back from the last, in one copy of the journal.
func frameOffset(image *ledger.Image, copyIndex int, back int64) int64 {
	return image.Super.RingOffset(copyIndex) + (int64(image.Journal.End)-(back+1)*format.BlockSize)%image.Super.RingSize
}

// bookSectors are the places of a book that have a copy or hold nothing.
func bookSectors(image *ledger.Image) map[string]int64 {
	super := &image.Super
	places := map[string]int64{"unused slots": format.SlotOffset(super.Slots - 1), "slots read ahead": format.SlotOffset(200)}

	for index := range format.Copies {
		for name, offset := range map[string]int64{
			"superblock":            format.SuperblockOffsets[index],
			"superblock's stores":   format.SuperblockOffsets[index] + format.SectorSize,
			"the purge":             frameOffset(image, index, 1),
			"last frame":            frameOffset(image, index, 0),
			"the journal's end":     frameOffset(image, index, -1),
			"unused journal":        frameOffset(image, index, -20),
			"ban journal":           super.BanListOffset(index, super.Bans.Side),
			"ban journal's reserve": super.BanListOffset(index, 1-super.Bans.Side),
		} {
			places[fmt.Sprint(name, " ", index+1)] = offset
		}
	}

	return places
}

// TestBadSectorWithACopyCostsNothing takes each such sector through each way of opening a book.
func TestBadSectorWithACopyCostsNothing(t *testing.T) {
	if raceDetector {
		t.Skip("too slow under the race detector")
	}

	ctx := context.Background()
	all := []string{"first", "large", "old", "journaled", "last"}

	ways := map[string]func(*rig){
		"start":  func(*rig) {},
		"repair": func(r *rig) { r.fsck(true); r.mustBeClean() },
		"replay": func(r *rig) { r.must(second(check.Replay(r.env, check.Options{FS: r.disk}))) },
		"mkfs":   (*rig).configure,
		"resize": func(r *rig) {
			r.env.Books[0].Size = 4 * mib
			r.must(second(provision.Resize(ctx, r.env, provision.Options{FS: r.disk})))
		},
	}

	var names []string

	withRig(t, oneStore(10*mib), func(r *rig) {
		for name := range bookSectors(r.image()) {
			names = append(names, name)
		}
	})

	for _, name := range append(names, "store header 1", "store header 2") {
		for way, open := range ways {
			t.Run(name+"/"+way, func(t *testing.T) {
				withSmallSectors(t, testEnv(testBook("book", 2*mib, 2*mib)), func(r *rig) {
					r.crashWithEveryKindOfRecord()

					path, offset := "/book", bookSectors(r.image())[name]
					if number, found := strings.CutPrefix(name, "store header "); found {
						path, offset = "/book.store1", format.StoreHeaderOffsets[number[0]-'1']
					}

					r.spoil(path, offset, 1)

					if !slices.ContainsFunc(r.fsck(false).Findings, func(finding check.Finding) bool {
						return finding.Code == check.BadSector && *finding.Offset == format.RoundDown(offset, format.SectorSize)
					}) {
						t.Errorf("fsck found %+v", r.fsck(false).Findings)
					}

					if listed := r.extents(); len(listed) < len(all) {
						t.Errorf("a reader finds %v", listed)
					}

					open(r)
					r.open()
					r.mustBeOnline()
					r.expect(true, all...)
					r.expect(false, "banned", "purged")

					// Only a repair looks at space that nothing has needed.
					r.damaged = strings.Contains(name, "slots")
				})
			})
		}
	}
}

func TestOperatorsCommandsGetPastABadSector(t *testing.T) {
	for _, path := range []string{"/book", "/book.store1"} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			keys := r.fill("key", 10, kib)

			r.must(r.Offline("book"))
			r.spoil(path, 0, 1)
			r.must(r.Online("book"))
			r.mustBeOnline()
			r.expect(true, keys...)

			if counted := r.counter(bookReadErrors) + r.counter(storeReadErrors); counted != 1 {
				t.Errorf("%s: %d read errors", path, counted)
			}

			r.must(r.Offline("book"))
			r.spoil(path, 0, 1)
			r.must(r.Reset("book"))
			r.mustBeOnline()
			r.expect(false, keys...)
		})
	}
}

func TestOnlyForceOverwritesUnreadableHeaders(t *testing.T) {
	for _, path := range []string{"/book", "/book.store1"} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			r.offline(func() {
				r.spoil(path, 0, 68*kib)

				_, err := provision.Configure(context.Background(), r.env, provision.Options{FS: r.disk})
				if err == nil || !strings.Contains(err.Error(), "mse mkfs -f") {
					t.Errorf("%s: mkfs gave %v", path, err)
				}

				r.must(second(provision.Configure(context.Background(), r.env, provision.Options{FS: r.disk, Force: true, Recreate: true})))
			})
			r.mustBeOnline()
		})
	}
}

func TestBadPayloadSectorCostsOnlyItsObject(t *testing.T) {
	for _, size := range []int{10 * kib, 300 * kib} {
		withSmallSectors(t, oneStore(20*mib), func(r *rig) {
			keys := r.fill("key", 20, size)

			r.offline(func() {
				extents := r.extents()["key7"]
				last := extents[len(extents)-1]
				r.spoil("/book.store1", last.Offset+last.Length/2, 1)
			})

			for range 100 {
				r.expect(false, "key7")
			}

			r.mustBeOnline()
			r.expectCounter(storeReadErrors, 1)
			r.crashAfterSync()

			if hits := r.hits(keys); hits != 19 {
				t.Errorf("%d hits", hits)
			}

			r.expectCounter(storeReadErrors, 0)
			r.offline(func() { r.fsck(true) })
		})
	}
}

// failSlowly is failReads for a drive that tries for some seconds before it gives up.
func (r *rig) failSlowly(path string, offset, length int64) (attempts *atomic.Int64) {
	attempts = new(atomic.Int64)

	r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
		if readsFrom(operation, path, offset, length) {
			attempts.Add(1)
			time.Sleep(7 * time.Second)

			fault.Effect = aio.Fail
		}

		return fault
	})

	return attempts
}

func TestSectorThatFailsSlowlyStallsTheStoreOnlyOnce(t *testing.T) {
	for _, size := range []int{20 * kib, 300 * kib} {
		withRig(t, oneStore(20*mib), func(r *rig) {
			keys := r.fill("key", 20, size)
			r.restart()

			extents := r.extents()["key7"]
			last := extents[len(extents)-1]
			attempts := r.failSlowly("/book.store1", last.Offset+last.Length/2, 1)

			for range 5 {
				r.expect(false, "key7")
				time.Sleep(time.Minute)
			}

			r.mustBeOnline()
			r.expectCounter(storeReadErrors, 1)
			r.expectCounter("MAIN.n_object", 19)

			if hits := r.hits(keys); hits != 19 || attempts.Load() != 2 {
				t.Errorf("%d hits after %d attempts", hits, attempts.Load())
			}

			r.disk.Inject(nil)
		})
	}
}

func TestDriveThatFailsSlowlyGoesOffline(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", kib)
		r.restart()
		r.failSlowly("/book.store1", 0, 10*mib)
		r.expect(false, "key")
		time.Sleep(30 * time.Second)

		if status := r.status("book.store1"); status.Online {
			t.Fatalf("%+v", status)
		}

		r.disk.Inject(nil)
		r.must(r.Online("book.store1"))
		r.expect(true, "key")
	})
}

func (r *rig) crashAfterSync() {
	r.must(r.Sync())
	r.crash()
}

func TestScratchKeepsTheStoreOnline(t *testing.T) {
	withRig(t, oneStore(20*mib), func(r *rig) {
		keys := r.fill("key", 2000, 2*kib)
		scratch := format.Extent{Offset: mib, Length: mib}
		hit := 0

		r.offline(func() {
			for _, extents := range r.extents() {
				if scratch.Overlaps(extents[0]) {
					hit++
				}
			}

			r.failReads("/book.store1", scratch.Offset, scratch.Length)
		})

		if hits := r.hits(keys); hit < 400 || hits != len(keys)-hit {
			t.Errorf("%d hits, with %d objects on the scratch", hits, hit)
		}

		r.mustBeOnline()
		r.disk.Inject(nil)
	})
}

func TestDeadDriveGoesOfflineAtOnceAndLosesNothing(t *testing.T) {
	// The second drive seems alive to anyone who reads only its header.
	for _, from := range []int64{0, format.StoreDataStart} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			keys := r.fill("key", 10, kib)
			r.restart()
			r.failReads("/book.store1", from, 10*mib)
			r.expect(false, "key0")
			synctest.Wait()

			if status := r.status("book.store1"); status.Online || !strings.Contains(status.Reason, "the drive is failing") {
				t.Fatalf("%+v", status)
			}

			r.offline(func() {
				if report, _ := check.Run(context.Background(), r.env, check.Options{FS: r.disk, Repair: true}); len(report.Findings) != 1 || report.Findings[0].Repaired {
					t.Errorf("fsck found %+v", report)
				}
			})

			r.disk.Inject(nil)
			r.must(r.Online("book.store1"))
			r.expect(true, keys...)
		})
	}
}

func TestDeadBookIsNotTakenForAnEmptyOne(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		keys := r.fill("key", 10, kib)
		r.must(r.Sync())
		r.cutPower()
		r.failReads("/book", format.QuickslotOffset(0), 8*mib)
		r.open()

		if status := r.status("book"); status.Online {
			t.Fatalf("%+v", status)
		}

		r.disk.Inject(nil)
		r.must(r.Online("book"))
		r.expect(true, keys...)
	})
}

func TestReadErrorsThatKeepComingTakeTheStoreOffline(t *testing.T) {
	const areas = 32

	for pause, online := range map[time.Duration]bool{time.Second: false, time.Minute: true} {
		withRig(t, oneStore(40*mib), func(r *rig) {
			r.damaged = true
			keys := r.fill("key", areas, 400*kib)

			r.offline(func() {
				for _, extents := range r.extents() {
					r.spoil("/book.store1", extents[1].Offset+20*kib, 1)
				}
			})

			for _, key := range keys {
				r.mustBeOnline()
				r.expect(false, key)
				time.Sleep(pause)
			}

			if status := r.status("book.store1"); status.Online != online {
				t.Errorf("one error each %v: %+v", pause, status)
			}
		})
	}
}

func TestReadThatFailsOnceCostsNothing(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", kib)
		r.restart()
		r.disk.Inject(func(aio.Operation) aio.Fault {
			r.disk.Inject(nil)

			return aio.Fault{Effect: aio.Fail}
		})
		r.expect(true, "key")
		r.expectCounter(storeReadErrors, 1)
	})
}

func TestCheckpointGetsPastBadSectors(t *testing.T) {
	const perSector = format.SectorSize / format.QuickslotSize

	faults := map[string]func(*rig){
		"until written": func(r *rig) { r.spoil("/book", format.QuickslotOffset(0), 1) },
		"for good":      func(r *rig) { r.failReads("/book", format.QuickslotOffset(0), format.SectorSize) },
	}

	for name, fault := range faults {
		withSmallSectors(t, oneStore(10*mib), func(r *rig) {
			r.damaged = name == "for good"
			keys := r.fill("key", 100, 100)
			r.restart()
			fault(r)

			r.must(errors.Join(second(r.Purge([]byte("key3"), Hard)), second(r.Purge([]byte("key50"), Hard))))
			r.must(r.books.all()[0].current.Load().Checkpoint())
			r.mustBeOnline()
			r.restart()
			r.mustBeOnline()
			r.expect(false, "key3", "key50")

			if hits := r.hits(keys); hits != len(keys)-perSector-1 {
				t.Errorf("%s: %d hits", name, hits)
			}
		})
	}
}

func TestSectorThatFailsItsReadBackIsWrittenAgain(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		keys := r.fill("key", 10, 100)
		r.disk.Inject(func(operation aio.Operation) aio.Fault {
			if operation.Kind == aio.KindRead && operation.Offset == format.QuickslotOffset(0) {
				r.disk.Inject(nil)
				r.spoil("/book", operation.Offset, 1)
			}

			return aio.Fault{}
		})
		r.must(r.books.all()[0].current.Load().Checkpoint())
		r.expectCounter(bookReadErrors, 1)
		r.restart()
		r.expect(true, keys...)
	})
}

func TestBanSweepGetsPastBadSectors(t *testing.T) {
	for _, ban := range []string{"^key1", "meta ^of key1"} {
		withSmallSectors(t, oneStore(10*mib), func(r *rig) {
			r.damaged = true
			keys := r.fill("key", 10, 10*kib)

			r.offline(func() {
				r.spoil("/book.store1", r.extents()["key5"][0].Offset+5*kib, 1)
				r.spoil("/book", format.SlotOffset(0), 1)
			})

			r.must(r.Ban(ban))
			time.Sleep(time.Minute)
			r.expectCounter("MAIN.bans", 0)
			r.mustBeOnline()
			r.restart()
			r.expect(false, "key1", "key5")

			if hits := r.hits(keys); hits != 8 {
				t.Errorf("%s: %d hits", ban, hits)
			}
		})
	}
}

func TestObjectWhoseTagsAreUnreadableCannotEscapeAPurge(t *testing.T) {
	const perSector = format.SectorSize / format.SlotSize

	withSmallSectors(t, oneStore(10*mib), func(r *rig) {
		keys := r.fill("key", 10, 100, "tag")
		r.offline(func() { r.spoil("/book", format.SlotOffset(0), 1) })
		r.purgeTag("tag", len(keys)-perSector)
		r.mustBeOnline()
		r.expect(false, keys...)
	})
}

func TestMovingDropsOnlyTheObjectOnTheBadSector(t *testing.T) {
	withSmallSectors(t, oneStore(10*mib), func(r *rig) {
		filler := r.fill("filler", 50, 100*kib)
		keys := r.fill("key", 50, 5*kib)

		for _, key := range filler {
			r.must(second(r.Purge([]byte(key), Hard)))
		}

		r.offline(func() {
			r.spoil("/book.store1", r.extents()["key20"][0].Offset+2*kib, 1)
			r.env.Books[0].Stores[0].Size = 2 * mib
			r.must(second(provision.Resize(context.Background(), r.env, provision.Options{FS: r.disk})))
		})

		r.expect(false, "key20")

		if hits := r.hits(keys); hits != len(keys)-1 {
			t.Errorf("%d hits", hits)
		}
	})
}

func TestDemotionDropsOnlyTheObjectOnTheBadSector(t *testing.T) {
	env := testEnv(testBook("book", 8*mib, 2*mib, 20*mib))
	env.Books[0].Stores[0].DemoteTo = "store2"

	withSmallSectors(t, env, func(r *rig) {
		keys := numbered("key", 200)

		for index, key := range keys {
			if index == 20 {
				r.offline(func() { r.spoil("/book.store1", r.extents()["key5"][0].Offset+5*kib, 1) })
			}

			r.putIn("store1", key, 20*kib)
			time.Sleep(time.Second)
		}

		r.mustBeOnline()
		r.expectCounter(storeReadErrors, 1)
		r.expect(false, "key5")

		if hits := r.hits(keys); hits != len(keys)-1 {
			t.Errorf("%d hits", hits)
		}
	})
}

func TestRepairSaysWhenWritingDoesNotMendASector(t *testing.T) {
	for path, offset := range map[string]int64{"/book": format.SuperblockOffsets[1], "/book.store1": format.StoreDataStart} {
		withRig(t, oneStore(10*mib), func(r *rig) {
			r.put("key", 100)

			r.offline(func() {
				r.failReads(path, offset, 1)

				if findings := r.fsck(true).Findings; len(findings) != 1 || findings[0].Repaired {
					t.Errorf("%s: %+v", path, findings)
				}
			})

			r.mustBeOnline()
			r.disk.Inject(nil)
		})
	}
}

// The zeros that heal a sector would pass for a body that has no checksum.
func TestRepairDropsAnObjectBeforeItOverwritesItsSector(t *testing.T) {
	env := oneStore(10 * mib)
	env.Books[0].Stores[0].WriteChecksum = false

	withRig(t, env, func(r *rig) {
		r.put("key", 20*kib)
		r.put("other", 20*kib)
		r.must(r.Close())
		r.spoil("/book.store1", format.StoreDataStart+10*kib, 1)

		r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
			if operation.Path == "/book.store1" && operation.Kind == aio.KindSync {
				r.disk.Kill()
			}

			return fault
		})

		if report, err := check.Run(context.Background(), r.env, check.Options{FS: r.disk, Repair: true}); err == nil || len(report.Skipped) != 1 {
			t.Errorf("the repair gave %+v, %v", report, err)
		}

		r.disk = r.disk.Kill()
		r.open()
		r.expect(false, "key")
		r.expect(true, "other")
	})
}

func TestFsckIsIncompleteWithoutAStoreThatTheBookLists(t *testing.T) {
	withRig(t, testEnv(testBook("book", 8*mib, 2*mib, 2*mib)), func(r *rig) {
		r.offline(func() {
			env := testEnv(testBook("book", 8*mib, 2*mib))

			report, err := check.Run(context.Background(), env, check.Options{FS: r.disk})
			if err == nil || !report.Incomplete || !strings.Contains(fmt.Sprint(report.Skipped), "book.store2") {
				t.Errorf("fsck gave %+v, %v", report, err)
			}

			r.must(second(check.Run(context.Background(), env, check.Options{FS: r.disk, IDs: []string{"store1"}})))
		})
	})
}
