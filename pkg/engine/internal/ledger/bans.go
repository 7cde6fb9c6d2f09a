package ledger

import (
	"mse/pkg/aio"
	"mse/pkg/format"
)

func (i *Image) readBans() error {
	list := i.Super.Bans
	if list.Length == 0 {
		return nil
	}

	data := aio.Buffer(int(format.RoundUp(int64(list.Length), format.BlockSize)))

	for index := range format.Copies {
		offset := i.Super.BanListOffset(index, list.Side)

		// The bad ranges can be ignored: an unreadable sector reads as zeros, which fail the
		// list's checksum.
		if _, err := i.Reader.Read(aio.Request{Buffer: data, Offset: offset}); err != nil {
			return err
		}

		if bans, err := list.Decode(data, i.Super.UID); err == nil {
			i.Bans = bans
		} else {
			i.BadBanCopies = append(i.BadBanCopies, offset)
		}
	}

	i.BansLost = len(i.BadBanCopies) == format.Copies

	return nil
}

// writeBans writes one side of both copies, without syncing it.
func writeBans(device aio.Device, book format.UID, geometry format.Geometry, side int, bans []format.Ban) (format.BanList, error) {
	encoded, list := format.EncodeBans(book, side, bans)

	switch {
	case len(encoded) == 0:
		return list, nil
	case int64(len(encoded)) > geometry.BanListSize:
		return list, format.ErrMalformed
	}

	data := aio.Buffer(int(format.RoundUp(int64(len(encoded)), format.BlockSize)))
	copy(data, encoded)

	return list, device.Write(
		aio.Request{Buffer: data, Offset: geometry.BanListOffset(0, side)},
		aio.Request{Buffer: data, Offset: geometry.BanListOffset(1, side)},
	)
}
