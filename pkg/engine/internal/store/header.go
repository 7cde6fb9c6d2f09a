package store

import (
	"errors"

	"mse/pkg/aio"
	"mse/pkg/format"
)

var errLostHeader = errors.New("the write of its header did not reach its place")

// ReadHeader returns the newest valid copy, and what is wrong with each.
func ReadHeader(device aio.Device) (header format.StoreHeader, copies [format.Copies]error, err error) {
	if device.Info().Size < format.StoreDataStart {
		return header, copies, format.ErrForeign
	}

	start := aio.Buffer(format.StoreDataStart)
	if err := device.Read(aio.Request{Buffer: start}); err != nil {
		return header, copies, err
	}

	for index, offset := range format.StoreHeaderOffsets {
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
