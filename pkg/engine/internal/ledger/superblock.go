package ledger

import (
	"errors"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// ErrTruncated means that a device is smaller than its superblock records.
var ErrTruncated = errors.New("truncated")

// ReadSuperblock returns the newest valid copy, and what is wrong with each. If no copy is
// valid it falls back on a torn copy. A torn copy is normal after a power cut, so one bad
// sector in the other copy would otherwise cost the book.
func ReadSuperblock(device aio.Device) (super format.Superblock, copies [format.Copies]error, err error) {
	return readSuperblock(device, newReader(device))
}

func readSuperblock(device aio.Device, reader *salvage.Reader) (super format.Superblock, copies [format.Copies]error, err error) {
	var decoded [format.Copies]format.Superblock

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

		decoded[index], copies[index] = format.DecodeSuperblock(block, offset)
	}

	if super, err = chooseCopy(decoded, copies); err != nil {
		return super, copies, err
	}

	// A copy that is whole but behind was caught between the two writes.
	for index := range copies {
		if copies[index] == nil && decoded[index].Generation < super.Generation {
			copies[index] = format.ErrTorn
		}
	}

	if device.Info().Size < super.Size {
		return super, copies, ErrTruncated
	}

	return super, copies, nil
}

// chooseCopy returns the newest whole copy, or else the newest torn copy.
func chooseCopy(decoded [format.Copies]format.Superblock, errs [format.Copies]error) (super format.Superblock, _ error) {
	anyWhole := slices.Contains(errs[:], nil)

	for index := range errs {
		if !anyWhole && errors.Is(errs[index], format.ErrTorn) {
			errs[index] = nil
		}

		if errs[index] == nil && decoded[index].Generation > super.Generation {
			super = decoded[index]
		}
	}

	return super, format.Verdict(errs)
}

// WriteSuperblock replaces both copies, one after the other, so that one is usable at every
// moment. If the copies differ it starts with the worse: damaged, torn or behind.
func WriteSuperblock(device aio.Device, super *format.Superblock) error {
	return readThenWriteSuperblock(device, newReader(device), super)
}

func readThenWriteSuperblock(device aio.Device, reader *salvage.Reader, super *format.Superblock) error {
	super.Generation++

	// Read the copies again, since one may have gone bad after the start. If the read fails,
	// neither copy is known to be good and the order does not matter.
	_, copies, _ := readSuperblock(device, reader)

	order := [format.Copies]int{0, 1}
	if copies[1] != nil && (copies[0] == nil || errors.Is(copies[0], format.ErrTorn)) {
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
