package provision

import (
	"context"
	"errors"
	"io/fs"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

const (
	// A new file has this suffix until it is complete, so that an interrupted run leaves no
	// half-made device under the configured name.
	unfinishedSuffix = ".unfinished"

	// wipeSize covers mse's headers, and the signatures that file systems leave at either end
	// of a device.
	wipeSize = 1 << 20

	zeroBatch = 4 << 20
)

// build allocates a device and writes its header. It reports whether it created a new file.
func (j *job) build(ctx context.Context, sizing sizing, writeHeader func(aio.Device) error) (created bool, err error) {
	device, err := j.opener.Device(sizing.target)
	if err == nil {
		if err = wipe(device); err == nil {
			err = j.fill(ctx, device, sizing.size, writeHeader)
		}

		return false, errors.Join(err, device.Close())
	}

	if mount.CodeOf(err) != mount.Missing {
		return false, err
	}

	unfinished := sizing.target
	unfinished.Path += unfinishedSuffix

	if device, err = j.createFile(unfinished); err != nil {
		return false, err
	}

	if err = j.fill(ctx, device, sizing.size, writeHeader); err == nil {
		err = j.opener.FS.Rename(unfinished.Path, sizing.target.Path)
	}

	if err != nil {
		_ = j.opener.FS.Remove(unfinished.Path) // if this fails, the next run removes the file
	}

	return err == nil, errors.Join(err, device.Close())
}

// createFile creates a file, replacing any file that an interrupted run left there.
func (j *job) createFile(target mount.Target) (aio.Device, error) {
	if inUse, _ := j.opener.FS.InUse(target.Path); inUse {
		return nil, aio.ErrBusy
	}

	if err := j.opener.FS.Remove(target.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}

	creator := j.opener
	creator.Mode = aio.Create

	device, err := creator.Device(target)
	if err != nil {
		return nil, errors.Unwrap(err)
	}

	return device, nil
}

func (j *job) fill(ctx context.Context, device aio.Device, size int64, writeHeader func(aio.Device) error) error {
	if err := errors.Join(ctx.Err(), device.Resize(size)); err != nil {
		return err
	}

	if !j.Zero {
		defer j.advance(size)

		return writeHeader(device)
	}

	zeros := aio.Buffer(zeroBatch)

	for offset := int64(0); offset < size; offset += zeroBatch {
		length := min(zeroBatch, size-offset)
		if err := errors.Join(ctx.Err(), device.Write(aio.Request{Buffer: zeros[:length], Offset: offset})); err != nil {
			return err
		}

		j.advance(length)
	}

	return writeHeader(device)
}

// wipe durably zeroes both ends of a device, so that no program recognises its old content.
func wipe(device aio.Device) error {
	size := format.RoundDown(device.Info().Size, format.BlockSize)
	if size == 0 {
		return nil
	}

	zeros := aio.Buffer(int(min(size, wipeSize)))
	if err := device.Write(aio.Request{Buffer: zeros}, aio.Request{Buffer: zeros, Offset: size - int64(len(zeros))}); err != nil {
		return err
	}

	return device.Sync()
}
