package store

import (
	"errors"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

var errLostHeader = errors.New("the write of its header did not reach its place")

// NewReader returns a reader that gets around the bad sectors of a store's device.
func NewReader(device aio.Device) *salvage.Reader {
	return salvage.NewReader(device, format.StoreHeaderOffsets)
}

// ReadHeader returns the newest valid copy, and what is wrong with each.
func ReadHeader(device aio.Device) (header format.StoreHeader, copies [format.Copies]error, err error) {
	return ReadHeaderWith(NewReader(device))
}

// ReadHeaderWith is ReadHeader for a caller that wants to know of the unreadable sectors.
func ReadHeaderWith(reader *salvage.Reader) (header format.StoreHeader, copies [format.Copies]error, err error) {
	if reader.Size() < format.StoreDataStart {
		return header, copies, format.ErrForeign
	}

	start := aio.Buffer(format.StoreDataStart)

	unreadable, err := reader.Read(aio.Request{Buffer: start})
	if err != nil {
		return header, copies, err
	}

	for index, offset := range format.StoreHeaderOffsets {
		if place, found := unreadable.Find(offset, format.SectorSize); found {
			copies[index] = place.Err()

			continue
		}

		found, err := format.DecodeStoreHeader(start[offset:], offset)
		if copies[index] = err; err == nil && found.Generation >= header.Generation {
			header = found
		}
	}

	return header, copies, format.Verdict(copies)
}

// WriteHeader durably replaces both copies. Each is one sector, so neither can tear.
func WriteHeader(device aio.Device, header format.StoreHeader) error {
	start := aio.Buffer(format.StoreDataStart)
	for _, offset := range format.StoreHeaderOffsets {
		header.Encode(start[offset:], offset)
	}

	if err := device.Write(aio.Request{Buffer: start}); err != nil {
		return err
	}

	if err := device.Sync(); err != nil {
		return err
	}

	// After a lost write, the book would take the store for an old copy of itself.
	found, _, err := ReadHeader(device)
	if err == nil && found != header {
		return errLostHeader
	}

	return err
}
