package store

import (
	"errors"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

var errLostHeader = errors.New("the store's header does not read back as it was written")

// NewReader returns a reader that gets around the bad sectors of a store's device.
func NewReader(device aio.Device) *salvage.Reader {
	return salvage.NewReader(device, format.StoreHeaderOffsets)
}

// ReadHeader returns the newest valid copy of a store's header, and what is wrong with each copy.
func ReadHeader(device aio.Device) (header format.StoreHeader, copies [format.Copies]error, err error) {
	return ReadHeaderWith(NewReader(device))
}

// ReadHeaderWith is like ReadHeader, but the caller's reader remembers the unreadable sectors.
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

// WriteHeader durably replaces both copies of the header. Each is one sector, so neither can tear.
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

	// Read it back: if the drive lost the write, the book would take the store for an old copy of itself.
	found, _, err := ReadHeader(device)
	if err == nil && found != header {
		return errLostHeader
	}

	return err
}
