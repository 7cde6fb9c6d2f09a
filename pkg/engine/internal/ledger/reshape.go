package ledger

import (
	"errors"

	"mse/pkg/format"
)

// ErrBansInTheWay means that a book's bans do not fit in the new ban journal, or could be
// written there only by overwriting the old ban journal.
var ErrBansInTheWay = errors.New("its bans have not been retired yet")

// Reshape gives a book another geometry. The book must be clean, and all its objects must lie
// below the new slot count. It is safe to interrupt, because one write of the superblock
// switches from the old geometry to the new.
func Reshape(image *Image, geometry format.Geometry) error {
	device, super := image.Device, image.Super

	if geometry.Size > device.Info().Size {
		if err := device.Resize(geometry.Size); err != nil {
			return err
		}
	}

	// Lower the high-water mark first, because the new journals may overwrite free quickslots,
	// which would then look damaged.
	super.HighWater = min(super.HighWater, geometry.Slots)
	if err := WriteSuperblock(device, &super); err != nil {
		return err
	}

	side, found := idleSide(&super, geometry)
	if !found {
		return ErrBansInTheWay
	}

	var err error
	if super.Bans, err = writeBans(device, super.UID, geometry, side, image.Bans); err != nil {
		return err
	}

	if err := device.Sync(); err != nil {
		return err
	}

	super.Geometry = geometry
	if err := WriteSuperblock(device, &super); err != nil {
		return err
	}

	return device.Resize(geometry.Size)
}

// idleSide finds a side of the new ban journal that has room for the bans and does not overlap
// the old list, which a crash would still need.
func idleSide(super *format.Superblock, geometry format.Geometry) (side int, found bool) {
	length := format.RoundUp(int64(super.Bans.Length), format.BlockSize)

	for side := range 2 {
		found = length <= geometry.BanListSize

		for from := range format.Copies {
			for to := range format.Copies {
				old := format.Extent{Offset: super.BanListOffset(from, super.Bans.Side), Length: length}
				found = found && !old.Overlaps(format.Extent{Offset: geometry.BanListOffset(to, side), Length: length})
			}
		}

		if found {
			return side, true
		}
	}

	return 0, false
}
