package aio

import "slices"

// badSectors lists the offsets of the sectors that a simulated device cannot read.
type badSectors []int64

func (b badSectors) touch(offset, length int64) bool {
	return slices.ContainsFunc(b, func(sector int64) bool { return sector >= offset && sector < offset+length })
}

func (b *badSectors) heal(offset, length int64) {
	*b = slices.DeleteFunc(*b, func(sector int64) bool { return sector >= offset && sector < offset+length })
}

// SpoilSector makes the 512-byte sector that holds offset unreadable. Every read of a
// device that includes it fails with EIO, also after a crash, until a device writes
// the sector. ReadRaw and WriteRaw neither see nor change that.
func (s *Simulation) SpoilSector(path string, offset int64) error {
	return s.raw(KindWrite, path, offset, 1, func(file *medium) {
		if sector := offset - offset%sectorSize; !slices.Contains(file.unreadable, sector) {
			file.unreadable = append(file.unreadable, sector)
		}
	})
}
