package check

import (
	"fmt"

	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// scrubBook reads the whole book to find the bad sectors that no record lies on, and reports
// every unreadable range. A quick check reads only the journals, because unused slots may be
// most of a book.
func (c *checker) scrubBook() error {
	super := &c.image.Super

	var start int64
	if c.Quick {
		start = super.RingOffset(0)
	}

	if err := c.image.Reader.Scrub(start, super.Size, c.ctx.Err); err != nil {
		return fmt.Errorf("%s: %w", c.selection.Book.Filename, err)
	}

	for _, bad := range c.image.Reader.Found() {
		c.add(badRangeFinding(super.ID, bad, partOfBook(super.Geometry, bad.Offset)))
	}

	return nil
}

// reportBadRanges marks the objects on the store's bad sectors as damaged. An unreadable range
// that no object's finding names gets a finding of its own.
func (s *storeChecker) reportBadRanges() {
	badRanges, named := s.reader.Found(), map[int64]bool{}

	for _, piece := range s.pieces {
		bad, found := badRanges.Find(piece.offset, int64(piece.length))
		if found && s.markPieceDamaged(piece, BadSector, max(bad.Offset, piece.offset), bad.Err().Error()) {
			named[bad.Offset] = true
		}
	}

	for _, bad := range badRanges {
		if bad.Offset < format.StoreDataStart {
			s.add(badRangeFinding(s.name, bad, "the store's header, which has a good copy"))
		} else if !named[bad.Offset] {
			s.add(badRangeFinding(s.name, bad, "space that no intact object uses"))
		}
	}
}

func badRangeFinding(device string, bad salvage.BadRange, part string) Finding {
	return Finding{
		Code: BadSector, Device: device, Offset: &bad.Offset, Repairable: true,
		Message: fmt.Sprintf("%d bytes cannot be read, starting in %s: %v", bad.Length, part, bad.Cause),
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

	return "the tables (any objects recorded there are lost)"
}

// unhealedRange is a range that is still unreadable after it has been rewritten.
type unhealedRange struct {
	device string
	salvage.BadRange
}

// findUnhealed reads back the ranges that a repair has rewritten, and returns those that still
// fail.
func findUnhealed(device string, reader *salvage.Reader, written salvage.BadRanges) (found []unhealedRange) {
	for _, bad := range written {
		if !reader.Readable(bad) {
			found = append(found, unhealedRange{device, bad})
		}
	}

	return found
}

func (u unhealedRange) explains(finding *Finding) bool {
	return finding.Code == BadSector && finding.Device == u.device && *finding.Offset >= u.Offset && *finding.Offset < u.End()
}

// heal overwrites the store's unreadable sectors with zeros. The removal of their objects must
// be durable first, or a body without a checksum could be served with the zeros in it.
func (s *storeChecker) heal() ([]unhealedRange, error) {
	if !s.readable() {
		return nil, nil
	}

	badRanges := s.reader.Found()
	if len(badRanges) == 0 {
		return nil, nil
	}

	if err := s.reader.Heal(); err != nil {
		return nil, err
	}

	if err := s.device.Sync(); err != nil {
		return nil, err
	}

	return findUnhealed(s.name, s.reader, badRanges), nil
}
