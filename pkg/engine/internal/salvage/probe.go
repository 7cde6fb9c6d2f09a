package salvage

import (
	"fmt"

	"mse/pkg/aio"
	"mse/pkg/format"
)

// samples is how many sectors, spread evenly over the device, a probe reads.
const samples = 8

// probe returns ErrFailing if neither copy of the header can be read, or if most of
// the samples cannot. Either test alone could miss a dead drive: the page cache may
// hold the header, and a file system answers for unwritten space without the drive.
func (r *Reader) probe() error {
	switch failed, cause := r.readSectors(r.headers[:]); {
	case cause != nil && !IsMediaError(cause):
		return cause
	case failed == format.Copies:
		return fmt.Errorf("%w: neither copy of the header can be read: %w", ErrFailing, cause)
	}

	stride := r.device.Info().Size / samples

	offsets := make([]int64, samples)
	for index := range offsets {
		offsets[index] = format.RoundDown(int64(index)*stride+stride/2, format.BlockSize)
	}

	switch failed, cause := r.readSectors(offsets); {
	case cause != nil && !IsMediaError(cause):
		return cause
	case failed > samples/2:
		return fmt.Errorf("%w: %d of %d sample sectors cannot be read: %w", ErrFailing, failed, samples, cause)
	}

	return nil
}

// readSectors reads one sector at each offset. It returns how many reads failed, and the last
// error. It stops at an error that a bad sector cannot explain.
func (r *Reader) readSectors(offsets []int64) (failed int, cause error) {
	info := r.device.Info()
	sector := aio.Buffer(info.Alignment)

	for _, offset := range offsets {
		if offset+int64(len(sector)) > info.Size {
			continue
		}

		if err := r.device.Read(aio.Request{Buffer: sector, Offset: offset}); IsMediaError(err) {
			failed, cause = failed+1, err
		} else if err != nil {
			return failed, err
		}
	}

	return failed, cause
}
