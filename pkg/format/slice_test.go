package format

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
)

var sampleGeneration = Generation{1, 2, 3}

func sampleParent() Description {
	description := sampleHead().Description
	description.Size, description.Slicing = 0, Slicing{Size: 1<<40 + 1, SliceSize: 1 << 19, Generation: sampleGeneration}

	return description
}

func sampleSlice() Description {
	description := sampleHead().Description
	description.IsSlice, description.Key = true, sampleGeneration.AppendSliceKey(nil, 1<<33)

	return description
}

func TestParentsAndSlicesComeBack(t *testing.T) {
	// One value is reused, so that a field left over from the previous decoding shows.
	var got Description

	for _, want := range []Description{sampleParent(), sampleSlice(), sampleHead().Description} {
		if err := got.Decode(want.Append(nil)); err != nil || !bytes.Equal(got.Append(nil), want.Append(nil)) || got.Slicing != want.Slicing {
			t.Errorf("%+v came back as %+v, %v", want, got, err)
		}
	}

	slice := sampleSlice()
	if generation, index := slice.SlicePosition(); generation != sampleGeneration || index != 1<<33 {
		t.Errorf("the slice is number %d of %s", index, generation)
	}

	want := Quickslot{Kind: First, Extent: Extent{Length: Granule}, SliceOf: slice.SliceOf(), Deadline: slice.Deadline()}
	record, quickslot := make([]byte, QuickslotSize), Quickslot{}
	want.Encode(record, 1, 2)

	if err := quickslot.Decode(record, 1, 2); err != nil || !reflect.DeepEqual(quickslot, want) {
		t.Errorf("%+v came back as %+v, %v", want, quickslot, err)
	}
}

func TestImpossibleParentsAndSlicesAreMalformed(t *testing.T) {
	for name, spoil := range map[string]func(*Description){
		"a parent with a body":     func(d *Description) { d.Size = 1 },
		"no slice size":            func(d *Description) { d.Slicing.SliceSize = 0 },
		"no generation":            func(d *Description) { d.Slicing.Generation = Generation{} },
		"a parent that is a slice": func(d *Description) { d.IsSlice, d.Key = true, sampleSlice().Key },
		"a slice with another key": func(d *Description) { d.IsSlice, d.Key, d.Slicing = true, []byte("key"), Slicing{} },
	} {
		description := sampleParent()
		spoil(&description)

		if err := new(Description).Decode(description.Append(nil)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestOnlyAnUnknownFeatureIsANewerFormat(t *testing.T) {
	for features, want := range map[Features]error{FeatureSlices: nil, FeatureSlices << 1: ErrNewer} {
		super, block := sampleSuperblock(), make([]byte, BlockSize)
		super.Features = features
		super.Encode(block, 0)

		if got, err := DecodeSuperblock(block, 0); !errors.Is(err, want) || err == nil && got.Features != features {
			t.Errorf("the features %d came back as %d, %v", features, got.Features, err)
		}
	}
}
