package ledger

import (
	"errors"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// ErrTruncated means that a device is smaller than its superblock records.
var ErrTruncated = errors.New("truncated")

// ReadSuperblock returns the newest valid copy, and what is wrong with each.
func ReadSuperblock(device aio.Device) (super format.Superblock, copies [format.Copies]error, err error) {
	return readSuperblock(device, newReader(device))
}

func readSuperblock(device aio.Device, reader *salvage.Reader) (super format.Superblock, copies [format.Copies]error, err error) {
	var generations [format.Copies]uint64

	block := aio.Buffer(format.BlockSize)

	for index, offset := range format.SuperblockOffsets {
		if offset+format.BlockSize > device.Info().Size {
			copies[index] = format.ErrForeign

			continue
		}

		unreadable, err := reader.Read(aio.Request{Buffer: block, Offset: offset})
		if err != nil {
			return super, copies, err
		}

		if len(unreadable) > 0 {
			copies[index] = unreadable[0].Err()

			continue
		}

		found, err := format.DecodeSuperblock(block, offset)
		if copies[index] = err; err == nil && found.Generation > super.Generation {
			super = found
		}

		generations[index] = found.Generation
	}

	for index, generation := range generations {
		if copies[index] == nil && generation < super.Generation {
			copies[index] = format.ErrTorn
		}
	}

	if err := format.Verdict(copies); err != nil {
		return super, copies, err
	}

	if device.Info().Size < super.Size {
		return super, copies, ErrTruncated
	}

	return super, copies, nil
}

// WriteSuperblock replaces both copies, one after the other, so that one is whole
// at every moment. It starts with a copy that is bad or behind, if there is one.
func WriteSuperblock(device aio.Device, super *format.Superblock) error {
	return readThenWriteSuperblock(device, newReader(device), super)
}

func readThenWriteSuperblock(device aio.Device, reader *salvage.Reader, super *format.Superblock) error {
	super.Generation++

	// Read the copies again, since one may have gone bad after the start. If the read fails,
	// neither copy is known to be good and the order does not matter.
	_, copies, _ := readSuperblock(device, reader)

	order := [format.Copies]int{0, 1}
	if copies[1] != nil {
		order = [format.Copies]int{1, 0}
	}

	block := aio.Buffer(format.BlockSize)

	for _, index := range order {
		offset := format.SuperblockOffsets[index]
		super.Encode(block, offset)

		if err := device.Write(aio.Request{Buffer: block, Offset: offset}); err != nil {
			return err
		}

		if err := device.Sync(); err != nil {
			return err
		}
	}

	return nil
}
