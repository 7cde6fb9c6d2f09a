package ledger

import (
	"errors"

	"mse/pkg/format"
)

// ErrBansInTheWay says that a book's bans cannot be carried into a new geometry.
var ErrBansInTheWay = errors.New("its bans have not been retired yet")

// Reshape gives a clean book, whose objects all lie below the new count of slots,
// another geometry. One write of the superblock switches from the old to the new.
func Reshape(image *Image, geometry format.Geometry) error {
	device, super := image.Device, image.Super

	if geometry.Size > device.Info().Size {
		if err := device.Resize(geometry.Size); err != nil {
			return err
		}
	}

	// The new journals may lie where free quickslots were.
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

// idleSide finds a side of the new ban journal that holds the bans, and spares the old one.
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
