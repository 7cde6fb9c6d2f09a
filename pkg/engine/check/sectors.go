package check

import (
	"fmt"

	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// surveyBook reads the parts of the book that no record has led to, and reports every
// unreadable place. A quick check leaves out the unused slots, which may be most of a book.
func (c *checker) surveyBook() error {
	super := &c.image.Super

	var start int64
	if c.Quick {
		start = super.RingOffset(0)
	}

	if err := c.image.Reader.Survey(start, super.Size, c.ctx.Err); err != nil {
		return fmt.Errorf("%s: %w", c.selection.Book.Filename, err)
	}

	for _, place := range c.image.Reader.Found() {
		c.add(placeFinding(super.ID, place, partOfBook(super.Geometry, place.Offset)))
	}

	return nil
}

// reportPlaces condemns the objects that lie on the store's bad sectors, and reports
// the unreadable places that no such finding names.
func (s *storeChecker) reportPlaces() {
	places, named := s.reader.Found(), map[int64]bool{}

	for _, piece := range s.pieces {
		place, found := places.Find(piece.offset, int64(piece.length))
		if found && s.condemnPiece(piece, BadSector, max(place.Offset, piece.offset), place.Err().Error()) {
			named[place.Offset] = true
		}
	}

	for _, place := range places {
		if place.Offset < format.StoreDataStart {
			s.add(placeFinding(s.name, place, "the store's header, which has a good copy"))
		} else if !named[place.Offset] {
			s.add(placeFinding(s.name, place, "space that no intact object uses"))
		}
	}
}

func placeFinding(device string, place salvage.Place, part string) Finding {
	return Finding{
		Code: BadSector, Device: device, Offset: &place.Offset, Repairable: true,
		Message: fmt.Sprintf("%d bytes cannot be read, starting in %s: %v", place.Length, part, place.Cause),
	}
}

// partOfBook names what lies at an offset.
func partOfBook(geometry format.Geometry, offset int64) string {
	for index := format.Copies - 1; index >= 0; index-- {
		switch superblock := format.SuperblockOffsets[index]; {
		case offset >= geometry.BanListOffset(index, 0):
			return fmt.Sprintf("copy %d of the ban journal", index+1)
		case offset >= geometry.RingOffset(index):
			return fmt.Sprintf("copy %d of the slot journal", index+1)
		case offset >= superblock && offset < superblock+format.BlockSize:
			return fmt.Sprintf("copy %d of the superblock", index+1)
		}
	}

	if offset < format.QuickslotOffset(0) {
		return "unused space"
	}

	return "the tables, which costs any objects recorded there"
}

// stubborn is a place that is still unreadable after it has been rewritten.
type stubborn struct {
	device string
	salvage.Place
}

// findStubborn reads the places again that a repair has written.
func findStubborn(device string, reader *salvage.Reader, written salvage.Places) (found []stubborn) {
	for _, place := range written {
		if !reader.Readable(place) {
			found = append(found, stubborn{device, place})
		}
	}

	return found
}

func (s stubborn) explains(finding *Finding) bool {
	return finding.Code == BadSector && finding.Device == s.device && *finding.Offset >= s.Offset && *finding.Offset < s.End()
}

// heal rewrites the store's unreadable sectors. Their objects must be durably gone,
// since the zeros would pass for a body that has no checksum.
func (s *storeChecker) heal() ([]stubborn, error) {
	if !s.readable() {
		return nil, nil
	}

	places := s.reader.Found()
	if len(places) == 0 {
		return nil, nil
	}

	if err := s.reader.Heal(); err != nil {
		return nil, err
	}

	if err := s.device.Sync(); err != nil {
		return nil, err
	}

	return findStubborn(s.name, s.reader, places), nil
}
