package mount

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	devicePath = "/device"
	deviceSize = format.MinBookSize

	usable Code = ""
)

func must(t *rapid.T, err error) {
	t.Helper()

	if err != nil {
		t.Fatal(err)
	}
}

// situation describes the device at the configured path. The zero value is a sound store.
type situation struct {
	isBook bool

	missing, locked, empty, otherData bool
	otherName, truncated              bool
	flipped, unreadable               [format.Copies]bool

	// These apply only to a store.
	otherBook, unlisted, replaced, older bool
}

func drawSituation(t *rapid.T) situation {
	s := situation{isBook: rapid.Bool().Draw(t, "is a book")}
	faults := []*bool{
		&s.missing, &s.locked, &s.empty, &s.otherData, &s.otherName, &s.truncated,
		&s.otherBook, &s.unlisted, &s.replaced, &s.older,
	}

	for _, fault := range rapid.Permutation(faults).Draw(t, "faults")[:rapid.IntRange(0, 2).Draw(t, "count")] {
		*fault = true
	}

	for index := range format.Copies {
		damage := rapid.SampledFrom([]string{"none", "none", "flipped", "unreadable"}).Draw(t, "damage")
		s.flipped[index], s.unreadable[index] = damage == "flipped", damage == "unreadable"
	}

	if s.missing || s.empty || s.otherData {
		s.flipped, s.unreadable = [format.Copies]bool{}, [format.Copies]bool{}
	}

	return s
}

func (s situation) copyIsBad(index int) bool { return s.flipped[index] || s.unreadable[index] }

// code is the model: the problem that opening must report. The first that applies counts.
func (s situation) code(mode aio.Mode) Code {
	noGoodCopy := s.copyIsBad(0) && s.copyIsBad(1)

	for _, rule := range []struct {
		applies bool
		code    Code
	}{
		{s.missing, Missing},
		{s.locked && mode == aio.ReadWrite, Busy},
		{s.empty, Blank},
		{s.otherData, Foreign},
		{noGoodCopy && s.unreadable[0], Unreadable},
		{noGoodCopy, Damaged},
		{s.isBook && s.truncated, Truncated},
		{s.otherName, Swapped},
		{s.isBook, usable},
		{s.otherBook, Foreign},
		{s.unlisted, Unlisted},
		{s.replaced || s.older, Stale},
		{s.truncated, Truncated},
	} {
		if rule.applies {
			return rule.code
		}
	}

	return usable
}

func choose[T any](condition bool, ifTrue, ifFalse T) T {
	if condition {
		return ifTrue
	}

	return ifFalse
}

// superblock returns the book that is configured, or that owns the configured store.
func (s situation) superblock(t *rapid.T) *format.Superblock {
	geometry, err := format.NewGeometry(deviceSize, 0, 0)
	must(t, err)

	super := &format.Superblock{UID: 1, ID: choose(s.isBook && s.otherName, "other", "book"), Clean: true, Geometry: geometry}
	super.Stores[3] = format.StoreEntry{ID: choose(s.unlisted, "other", "store"), UID: 2, Size: deviceSize, Generation: 5}

	return super
}

func (s situation) write(t *rapid.T, device aio.Device) error {
	switch {
	case s.otherData:
		return nil // a file of zeros is somebody's too
	case s.isBook:
		return ledger.WriteSuperblock(device, s.superblock(t))
	}

	// A crash can leave a store one generation ahead of its book.
	generation := rapid.Uint64Range(5, 6).Draw(t, "generation")

	return store.WriteHeader(device, format.StoreHeader{
		ID: choose(s.otherName, "other", "store"), UID: choose[format.UID](s.replaced, 9, 2),
		BookID: "book", BookUID: choose[format.UID](s.otherBook, 9, 1),
		Generation: choose(s.older, 4, generation),
	})
}

// build returns a file system in this situation, on which any write fails the test.
func (s situation) build(t *rapid.T) *aio.Simulation {
	disk := aio.NewSimulation(1)
	disk.SetAlignment(rapid.SampledFrom([]int{512, 4096}).Draw(t, "alignment"))

	if s.missing {
		return disk
	}

	device, err := disk.Open(devicePath, aio.Options{Mode: aio.Create})
	must(t, err)

	if !s.empty {
		must(t, errors.Join(device.Resize(deviceSize), s.write(t, device)))
		must(t, device.Resize(choose[int64](s.truncated, deviceSize/2, deviceSize)))
	}

	if !s.locked {
		must(t, device.Close())
	}

	for index, offset := range choose(s.isBook, format.SuperblockOffsets, format.StoreHeaderOffsets) {
		if s.flipped[index] {
			must(t, disk.FlipBit(devicePath, offset+rapid.Int64Range(16, format.SectorSize-1).Draw(t, "flipped byte"), 0))
		} else if s.unreadable[index] {
			must(t, disk.SpoilSector(devicePath, offset))
		}
	}

	disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Kind != aio.KindRead {
			t.Errorf("opening did a %s", operation.Kind)
		}

		return aio.Fault{}
	})

	return disk
}

// open opens the configured device, and closes it again.
func (s situation) open(t *rapid.T, opener Opener) error {
	if s.isBook {
		image, err := opener.Book(conf.DefaultBook("book", devicePath, deviceSize))
		if err != nil {
			return err
		}

		return image.Device.Close()
	}

	opened, err := opener.Store(s.superblock(t), conf.DefaultStore("store", devicePath, deviceSize))
	if err != nil {
		return err
	}

	if opened.Index != 3 {
		t.Errorf("the store has index %d", opened.Index)
	}

	return opened.Device.Close()
}

func TestOpeningNamesTheProblemAndChangesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// A situation is cheap, and there are many more than rapid's hundred runs.
		for range 20 {
			s := drawSituation(t)
			disk, mode := s.build(t), rapid.SampledFrom([]aio.Mode{aio.ReadOnly, aio.ReadWrite}).Draw(t, "open mode")

			err := s.open(t, NewOpener(disk, mode, nil))
			if code := choose(err == nil, usable, CodeOf(err)); code != s.code(mode) {
				t.Fatalf("%+v gave %v, want %q", s, err, s.code(mode))
			}

			if err != nil && !strings.HasPrefix(err.Error(), devicePath+": ") {
				t.Fatalf("the message does not begin with the path: %v", err)
			}

			if inUse, _ := disk.InUse(devicePath); inUse != (s.locked && !s.missing) {
				t.Fatalf("%+v: in use is %v afterwards", s, inUse)
			}
		}
	})
}

// CheckHolds decides whether `mkfs delete` may destroy a device.
func TestOnlyTheTargetMayBeDeleted(t *testing.T) {
	targets := []Target{
		BookTarget(conf.DefaultBook("book", devicePath, deviceSize)),
		StoreTarget("book", conf.DefaultStore("store", devicePath, deviceSize)),
	}

	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			s, target := drawSituation(t), rapid.SampledFrom(targets).Draw(t, "target")

			// The name is known only from a good copy, and a truncated book is not read that far.
			nameIsKnown := !(s.copyIsBad(0) && s.copyIsBad(1)) && !(s.isBook && s.truncated)
			isTarget := !s.missing && !s.empty && !s.otherData && s.isBook == target.IsBook && !s.otherName

			err := NewOpener(s.build(t), aio.ReadOnly, nil).CheckHolds(target)
			if isTarget && err != nil || !isTarget && err == nil && nameIsKnown {
				t.Fatalf("%+v as %s gave %v", s, target, err)
			}
		}
	})
}

func TestSelectionHasTheNamedDevicesInTheOrderOfTheConfiguration(t *testing.T) {
	env := conf.Env{Books: []conf.Book{
		{ID: "a", Stores: []conf.Store{{ID: "x"}, {ID: "y"}}},
		{ID: "b", Stores: []conf.Store{{ID: "z"}}},
	}}
	names := []string{"a", "a.x", "a.y", "b", "b.z"}

	rapid.Check(t, func(t *rapid.T) {
		ids := rapid.SliceOfN(rapid.SampledFrom(names), 0, 4).Draw(t, "IDs")

		want := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			book, _, _ := strings.Cut(name, ".")

			return len(ids) > 0 && !slices.Contains(ids, name) && !slices.Contains(ids, book)
		})

		selections, err := Select(env, ids)
		must(t, err)

		var got []string

		for _, selection := range selections {
			for _, target := range selection.Targets() {
				if !target.IsBook || selection.Whole {
					got = append(got, target.Name)
				}
			}
		}

		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}
