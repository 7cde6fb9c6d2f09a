package format

import (
	"bytes"
	"errors"
	"fmt"
)

// A superblock and a store header both begin with this preamble, and end each sector with a
// checksum. Every version of the format must keep these two rules, so that an old program can
// tell a newer device from a damaged one.
//
//	  0  magic (8)
//	  8  version (4)
//	 12  feature flags (4): see [Features]; an unknown flag means a newer format
//	504  checksum of bytes 0 to 503 (8), seeded with the sector's offset; the UID is 0
const (
	sectorSumAt   = SectorSize - 8
	bookMagic     = "mse.book"
	storeMagic    = "mse.stor"
	versionAt     = 8
	featuresAt    = 12
	knownFeatures = uint32(FeatureSlices)
	idSize        = 16
)

// Features is a set of feature flags. A book gets a flag only when it first needs it, so that
// older programs can open the book until then. Both copies of the superblock must have the flag
// before the journal has a record that needs it. A store header has no flags, since a store is
// read only through its book.
type Features uint32

// FeatureSlices says that the book may hold parents and slices. See [Slicing].
const FeatureSlices Features = 1 << 0

func putPreamble(sector []byte, magic string) {
	copy(sector, magic)
	le.PutUint32(sector[versionAt:], Version)
}

func checkPreamble(sector []byte, magic string, offset int64) error {
	if len(sector) < SectorSize || !bytes.HasPrefix(sector, []byte(magic)) {
		return ErrForeign
	}

	version := le.Uint32(sector[versionAt:])
	newer := version > Version || le.Uint32(sector[featuresAt:])&^knownFeatures != 0
	intact := sectorIntact(sector, offset)

	switch {
	case newer && intact:
		return fmt.Errorf("%w (version %d)", ErrNewer, version)
	case newer:
		return fmt.Errorf("%w, or %w (version %d)", ErrChecksum, ErrNewer, version)
	case !intact:
		return ErrChecksum
	case version == 0:
		return ErrMalformed
	}

	return nil
}

func sealSector(sector []byte, offset int64) {
	le.PutUint64(sector[sectorSumAt:], checksum(sector[:sectorSumAt], 0, domainPreamble, uint64(offset), 0))
}

func sectorIntact(sector []byte, offset int64) bool {
	return le.Uint64(sector[sectorSumAt:]) == checksum(sector[:sectorSumAt], 0, domainPreamble, uint64(offset), 0)
}

func putID(field []byte, id string) {
	copy(field[:idSize], id)
}

func readID(field []byte) string {
	return string(bytes.TrimRight(field[:idSize], "\x00"))
}

// Verdict combines the errors from decoding the two copies of a superblock or store header
// into one error for the device. One good copy is enough, unless the other copy is intact and
// in a newer format.
func Verdict(copies [Copies]error) error {
	for _, err := range copies {
		if errors.Is(err, ErrNewer) && !errors.Is(err, ErrChecksum) {
			return err
		}
	}

	switch {
	case copies[0] == nil || copies[1] == nil:
		return nil
	case errors.Is(copies[0], ErrForeign):
		return copies[1]
	}

	return copies[0]
}
