package inspect

import (
	"context"
	"fmt"

	"mse/pkg/format"
)

// Superblock is a book's identity and layout.
type Superblock struct {
	ID         string  `json:"id"`
	UID        string  `json:"uid"`
	Path       string  `json:"path"`
	Version    int     `json:"version"`
	Size       int64   `json:"size"`
	Clean      bool    `json:"clean"` // its journal holds nothing
	Epoch      uint64  `json:"epoch"` // rises each time that it is opened for writing
	Term       uint64  `json:"term"`  // rises each time that a server takes it into service
	Generation uint64  `json:"generation"`
	Sequence   uint64  `json:"sequence"`
	Slots      uint32  `json:"slots"`
	HighWater  uint32  `json:"high_water"` // no slot from here on is in use
	Parts      []Part  `json:"parts"`
	Stores     []Store `json:"stores"`

	// Features names the feature flags. A program that does not know one of them refuses the book.
	Features []string `json:"features,omitempty"`

	uid format.UID
}

// Part is one region of a book.
type Part struct {
	Name string `json:"name"`
	Extent
}

// Store is a book's record of a store.
type Store struct {
	ID         string `json:"id"`
	UID        string `json:"uid"`
	Size       int64  `json:"size"`
	Generation uint64 `json:"generation"`
}

// Superblocks returns the superblocks of the selected books.
func (i Inspector) Superblocks(ctx context.Context) (superblocks []Superblock, err error) {
	err = i.eachBook(ctx, func(book *openBook) error {
		superblocks = append(superblocks, book.describeSuperblock())

		return nil
	})

	return superblocks, err
}

func (b *openBook) describeSuperblock() Superblock {
	super := &b.Super
	stores := []Store{}

	for _, store := range super.Stores {
		if store.UID != 0 {
			stores = append(stores, Store{ID: store.ID, UID: store.UID.String(), Size: store.Size, Generation: store.Generation})
		}
	}

	var features []string
	if super.Features&format.FeatureSlices != 0 {
		features = append(features, "slices")
	}

	return Superblock{
		ID:         super.ID,
		UID:        super.UID.String(),
		Path:       b.Book.Filename,
		Version:    format.Version,
		Features:   features,
		Size:       super.Size,
		Clean:      super.Clean,
		Epoch:      super.Epoch,
		Term:       super.Term,
		Generation: super.Generation,
		Sequence:   b.Sequence(),
		Slots:      super.Slots,
		HighWater:  b.End(),
		Parts:      partsOf(super.Geometry),
		Stores:     stores,
		uid:        super.UID,
	}
}

func partsOf(geometry format.Geometry) []Part {
	var parts []Part

	for index, offset := range format.SuperblockOffsets {
		parts = append(parts, Part{fmt.Sprint("superblock ", index+1), Extent{offset, format.BlockSize}})
	}

	start := format.QuickslotOffset(0)
	parts = append(parts, Part{"tables", Extent{start, format.SlotOffset(geometry.Slots-1) + format.SlotSize - start}})

	for index := range format.Copies {
		parts = append(parts,
			Part{fmt.Sprint("slot journal ", index+1), Extent{geometry.RingOffset(index), geometry.RingSize}},
			Part{fmt.Sprint("ban journal ", index+1), Extent{geometry.BanListOffset(index, 0), 2 * geometry.BanListSize}})
	}

	return parts
}

// Fingerprint returns the XOR of the books' UIDs, as a running server does.
func Fingerprint(books []Superblock) (fingerprint uint64) {
	for _, book := range books {
		fingerprint ^= uint64(book.uid)
	}

	return fingerprint
}
