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
	// A new file has this suffix until it is whole.
	unfinishedSuffix = ".unfinished"

	// wipeSize covers our headers, and the marks of file systems at either end.
	wipeSize = 1 << 20

	zeroBatch = 4 << 20
)

// build allocates and labels a device, and reports whether it left a new file.
func (j *job) build(ctx context.Context, need need, label func(aio.Device) error) (created bool, err error) {
	device, err := j.opener.Device(need.target)
	if err == nil {
		if err = wipe(device); err == nil {
			err = j.fill(ctx, device, need.size, label)
		}

		return false, errors.Join(err, device.Close())
	}

	if mount.CodeOf(err) != mount.Missing {
		return false, err
	}

	unfinished := need.target
	unfinished.Path += unfinishedSuffix

	if device, err = j.createFile(unfinished); err != nil {
		return false, err
	}

	if err = j.fill(ctx, device, need.size, label); err == nil {
		err = j.opener.FS.Rename(unfinished.Path, need.target.Path)
	}

	if err != nil {
		_ = j.opener.FS.Remove(unfinished.Path) // the next run does it otherwise
	}

	return err == nil, errors.Join(err, device.Close())
}

// createFile creates a file, in place of what an interrupted run left.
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

func (j *job) fill(ctx context.Context, device aio.Device, size int64, label func(aio.Device) error) error {
	if err := errors.Join(ctx.Err(), device.Resize(size)); err != nil {
		return err
	}

	if !j.Zero {
		defer j.advance(size)

		return label(device)
	}

	zeros := aio.Buffer(zeroBatch)

	for offset := int64(0); offset < size; offset += zeroBatch {
		length := min(zeroBatch, size-offset)
		if err := errors.Join(ctx.Err(), device.Write(aio.Request{Buffer: zeros[:length], Offset: offset})); err != nil {
			return err
		}

		j.advance(length)
	}

	return label(device)
}

// wipe durably clears both ends of a device, so that nothing takes it for what it was.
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
