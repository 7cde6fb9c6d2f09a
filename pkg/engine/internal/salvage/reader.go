// Package salvage reads around the bad sectors of a drive, rewrites them, and distinguishes
// them from a drive that is failing as a whole.
//
// The difference matters because the remedies are opposite. The content of a bad sector is
// given up for good, and the device stays in service. A failing drive goes offline and nothing
// is given up, since the fault may be only a cable.
//
// A [Reader] owns the list of bad ranges found on one device. It knows nothing of the records
// there, and writes only in [Reader.Heal]. The caller owns the device, and decides what to
// drop and when to go offline.
package salvage

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"mse/pkg/aio"
	"mse/pkg/format"
)

var (
	// ErrUnreadable means that some sectors are bad, but the rest of the drive works.
	ErrUnreadable = errors.New("unreadable sector")

	// ErrFailing means that read errors are not confined to a few sectors.
	ErrFailing = errors.New("the drive is failing")
)

// mediaErrors are what Linux returns for a bad sector: EIO through the page cache and
// from most file systems, ENODATA for a medium error under direct I/O, EILSEQ for a
// failed integrity check, and EBADMSG for a file system's own checksum.
var mediaErrors = []syscall.Errno{syscall.EIO, syscall.ENODATA, syscall.EILSEQ, syscall.EBADMSG}

// IsMediaError reports whether a bad sector could have caused an error. A timeout, a
// missing device or a refused permission could not.
func IsMediaError(err error) bool {
	errno, found := errors.AsType[syscall.Errno](err)

	return found && slices.Contains(mediaErrors, errno)
}

// Reader reads one device. It is safe for concurrent use.
type Reader struct {
	device  aio.Device
	headers [format.Copies]int64
	monitor atomic.Pointer[Monitor]

	mu    sync.Mutex
	found BadRanges // found by Read and not yet rewritten
}

// NewReader returns a reader of a device whose header has copies at these offsets.
func NewReader(device aio.Device, headers [format.Copies]int64) *Reader {
	return &Reader{device: device, headers: headers}
}

// Size returns the length of the device.
func (r *Reader) Size() int64 { return r.device.Info().Size }

// ReportTo tells a monitor of every failed read from now on.
func (r *Reader) ReportTo(monitor *Monitor) { r.monitor.Store(monitor) }

// Read fills the buffers, with zeros in place of the unreadable sectors, and returns
// those sectors. An error concerns the whole device.
//
// Zeros can be mistaken for payload, so the caller must either check the returned ranges or
// read only records that have a checksum.
func (r *Reader) Read(requests ...aio.Request) (BadRanges, error) {
	cause := r.device.Read(requests...)
	if !IsMediaError(cause) {
		return nil, cause
	}

	// Probe first, because on a dead drive findBadSectors would try every sector.
	if err := r.probe(); err != nil {
		return nil, errors.Join(err, r.monitor.Load().note(cause))
	}

	bad, err := r.findBadSectors(requests...)
	if err == nil && len(bad) > 0 {
		err = r.probe() // the drive may have died meanwhile
	}

	if err = errors.Join(err, r.monitor.Load().note(cause, bad...)); err != nil {
		return nil, err
	}

	r.mu.Lock()
	defer r.mu.Unlock()

	for _, added := range bad {
		r.found = r.found.with(added)
	}

	return bad, nil
}

// Retry repeats a read that has failed, for a caller that needs all of its bytes. It
// returns nil if the second attempt works, and ErrUnreadable if a bad sector is to
// blame. Any other error concerns the whole device.
func (r *Reader) Retry(request aio.Request, cause error) error {
	if !IsMediaError(cause) {
		return cause
	}

	bad := BadRange{Offset: request.Offset, Length: int64(len(request.Buffer)), Cause: cause}
	if err := r.monitor.Load().note(cause, bad); err != nil {
		return err
	}

	if err := r.device.Read(request); !IsMediaError(err) {
		return err
	}

	if err := r.probe(); err != nil {
		return err
	}

	return bad.Err()
}

// Found returns the bad ranges that Read has found since the last Heal.
func (r *Reader) Found() BadRanges {
	r.mu.Lock()
	defer r.mu.Unlock()

	return slices.Clone(r.found)
}

// findBadSectors repeats a failed read block by block, and a block that fails sector by
// sector. It zeroes the bad sectors in the buffers. A drive may take seconds to fail a read,
// so many good reads are cheaper than the failed reads of a binary search.
func (r *Reader) findBadSectors(requests ...aio.Request) (bad BadRanges, _ error) {
	sectorSize := r.device.Info().Alignment

	for _, request := range requests {
		for _, block := range split(request, format.BlockSize) {
			err := r.device.Read(block)
			if err == nil {
				continue
			}

			if !IsMediaError(err) {
				return nil, err
			}

			for _, sector := range split(block, sectorSize) {
				if err := r.device.Read(sector); IsMediaError(err) {
					clear(sector.Buffer)
					bad = bad.with(BadRange{Offset: sector.Offset, Length: int64(len(sector.Buffer)), Cause: err})
				} else if err != nil {
					return nil, err
				}
			}
		}
	}

	return bad, nil
}

func split(request aio.Request, size int) (parts []aio.Request) {
	for part := range slices.Chunk(request.Buffer, size) {
		parts = append(parts, aio.Request{Buffer: part, Offset: request.Offset + int64(len(parts)*size)})
	}

	return parts
}
