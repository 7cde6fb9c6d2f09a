package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

// storedSlice is a slice in a book. stored is valid only during the call that receives it.
type storedSlice struct {
	book       *openBook
	stored     *ledger.Object
	generation format.Generation
	index      int64
	size       int64
}

// eachSlice visits the slices of a book whose generation has that hash, or all slices if the
// hash is 0. It skips damaged records, so those slices count as missing.
func (b *openBook) eachSlice(ctx context.Context, only format.GenerationHash, visit func(storedSlice)) error {
	if b.Super.Features&format.FeatureSlices == 0 {
		return nil
	}

	slots := b.SlotReader()

	return b.Scan(func(stored *ledger.Object) error {
		if stored.First.SliceOf == 0 || only != 0 && stored.First.SliceOf != only {
			return nil
		}

		description, _, err := slots.Read(stored.Slots[0], stored.First.Sequence)
		if err != nil && !errors.Is(err, ledger.ErrBadSlot) {
			return err
		}

		if err == nil && description.IsSlice {
			generation, index := description.SlicePosition()
			visit(storedSlice{b, stored, generation, index, description.Size})
		}

		return ctx.Err()
	}, func(ledger.Fault) {})
}

// sliceFinder finds the slices of parents. A slice may be in any book, so it searches all
// configured books, also those that are not selected.
type sliceFinder struct {
	ctx       context.Context
	inspector Inspector

	// present is nil until the first parent is met, so a cache without slices is read only once.
	present map[format.Generation]presence
}

// presence is how much of one body the books have.
type presence struct{ slices, bytes int64 }

// search calls visit with the slices that eachSlice selects, in every book. The books stay
// open until the caller calls closeBooks. The error tells of the books that could not be read.
func (f *sliceFinder) search(only format.GenerationHash, visit func(storedSlice)) (closeBooks func(), err error) {
	var opened []*openBook

	selections, err := mount.Select(f.inspector.Env, nil)

	for _, selection := range selections {
		book, failure := f.inspector.open(selection)
		if failure == nil {
			opened = append(opened, book)
			failure = book.eachSlice(f.ctx, only, visit)
		}

		err = errors.Join(err, failure)
	}

	return func() {
		for _, book := range opened {
			book.close()
		}
	}, err
}

func (f *sliceFinder) presenceOf(generation format.Generation) presence {
	if f.present == nil {
		f.count()
	}

	return f.present[generation]
}

func (f *sliceFinder) count() {
	// Two books may both have a slice. A bit for each index keeps it from being counted twice.
	type word struct {
		generation format.Generation
		number     int64
	}

	seen := map[word]uint64{}
	f.present = map[format.Generation]presence{}

	closeBooks, err := f.search(0, func(slice storedSlice) {
		at, bit := word{slice.generation, slice.index >> 6}, uint64(1)<<(slice.index&63)
		if seen[at]&bit == 0 {
			seen[at] |= bit
			before := f.present[slice.generation]
			f.present[slice.generation] = presence{before.slices + 1, before.bytes + slice.size}
		}
	})
	closeBooks()

	if err != nil && f.ctx.Err() == nil && f.inspector.Warn != nil {
		f.inspector.Warn(fmt.Sprintf("the bytes present leave out the slices in books that cannot be read: %v", err))
	}
}

// writeBody verifies all slices of a body, and then writes them in order.
func (f *sliceFinder) writeBody(to io.Writer, url string, slicing format.Slicing) error {
	copies := map[int64][]storedBody{}

	closeBooks, unreadable := f.search(slicing.Generation.Hash(), func(slice storedSlice) {
		if slice.generation == slicing.Generation && slice.index >= 0 && slice.index < slicing.Slices() && slice.size == slicing.SliceLength(slice.index) {
			stored := ledger.Object{First: slice.stored.First, Chunks: slices.Clone(slice.stored.Chunks)}
			copies[slice.index] = append(copies[slice.index], storedBody{slice.book, &stored})
		}
	})
	defer closeBooks()

	if int64(len(copies)) < slicing.Slices() {
		return errors.Join(fmt.Errorf("%s: %s", url, describeMissing(slicing, slices.Sorted(maps.Keys(copies)))), unreadable)
	}

	verified := make([]storedBody, len(copies))

	for index := range slicing.Slices() {
		var err error
		if verified[index], err = firstIntact(copies[index]); err != nil {
			return fmt.Errorf("%s: the slice from byte %d: %w", url, index*slicing.SliceSize, err)
		}
	}

	for _, body := range verified {
		if err := cmp.Or(f.ctx.Err(), body.write(to)); err != nil {
			return err
		}
	}

	return nil
}

func firstIntact(copies []storedBody) (body storedBody, err error) {
	for _, body = range copies {
		if err = body.write(io.Discard); err == nil {
			break
		}
	}

	return body, err
}

// describeMissing names the first few byte ranges that the present slices, given by their sorted indexes, leave out.
func describeMissing(slicing format.Slicing, present []int64) string {
	const mostRanges = 5

	var (
		ranges []string
		next   int64
	)

	for _, index := range append(slices.Clip(present), slicing.Slices()) {
		if index > next {
			ranges = append(ranges, fmt.Sprintf("%d-%d", next*slicing.SliceSize, min(index*slicing.SliceSize, slicing.Size)-1))
		}

		next = index + 1
	}

	list := strings.Join(ranges[:min(len(ranges), mostRanges)], ", ")
	if len(ranges) > mostRanges {
		list += fmt.Sprintf(" and %d more", len(ranges)-mostRanges)
	}

	return fmt.Sprintf("the books have only %d of its %d slices; the missing bytes are %s", len(present), slicing.Slices(), list)
}
