package ledger

import (
	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

const (
	ringWindow = 1 << 20

	// How far past a bad frame to look for a later one: several of the largest frames.
	lookAhead = 16 << 20
)

// Journal is what reading the slot journal found.
//
//	frame at the next position   later frame   meaning
//	good in both copies                        apply it
//	good in one copy             none          a torn write that got far enough: apply it
//	good in one copy             yes           one bad block: apply it, and report
//	bad in both                  none          the end, or a torn tail
//	bad in both                  yes           Lost
//	bad in both, and the first                 Lost
//	unreadable in both                         Lost: it may be an acknowledged purge
//
// A copy that is unreadable counts as bad. If the other copy shows that no whole frame
// was written there, nothing there was acknowledged.
type Journal struct {
	Changes []byte // of all the frames, in order
	End     uint64 // the position after the last frame

	// Applied is the length of the changes that the last checkpoint had covered.
	Applied int

	Torn      bool
	BadCopies []int64 // offsets in the book

	// Lost says that acknowledged changes are missing. Any object may have been
	// purged by them.
	Lost bool

	sequence uint64
}

// ringReader reads one copy of the slot journal.
type ringReader struct {
	super  *format.Superblock
	start  int64
	window window
}

func (r *ringReader) offset(position uint64) int64 {
	return r.start + int64(position%uint64(r.super.RingSize))
}

func (r *ringReader) block(position uint64) ([]byte, error) {
	return r.window.at(r.offset(position), format.BlockSize, r.start+r.super.RingSize)
}

// header returns the header at a position, if one of this epoch was written there.
func (r *ringReader) header(position uint64) (frame format.Frame, found bool, err error) {
	block, err := r.block(position)
	if err != nil {
		return frame, false, err
	}

	frame, bad := format.DecodeFrame(block, r.super.UID)

	return frame, bad == nil && frame.Epoch == r.super.Epoch && frame.Position == position, nil
}

// unreadable reports whether the block that was read last has a bad sector in its
// first length bytes.
func (r *ringReader) unreadable(position uint64, length int64) bool {
	return r.window.unreadable.Touch(r.offset(position), length)
}

// changes returns the changes of a frame whose header was found. If they are nil,
// unreadable says whether a bad sector may be the reason.
func (r *ringReader) changes(frame format.Frame) (changes []byte, unreadable bool, err error) {
	size := format.FrameSize(frame.Length)
	data := make([]byte, 0, size)

	for at := int64(0); at < size; at += format.BlockSize {
		block, err := r.block(frame.Position + uint64(at))
		if err != nil {
			return nil, false, err
		}

		data = append(data, block...)
		unreadable = unreadable || r.unreadable(frame.Position+uint64(at), format.BlockSize)
	}

	changes, _ = frame.Changes(data, r.super.UID)

	return changes, unreadable, nil
}

type journalReader struct {
	Journal
	copies [format.Copies]ringReader
	frames int

	// A bad copy of the last frame so far is damage only if another frame follows.
	suspects []int64
}

func readJournal(device *salvage.Reader, super *format.Superblock) (Journal, error) {
	reader := journalReader{Journal: Journal{End: super.JournalStart}}
	if super.Clean {
		return reader.Journal, nil
	}

	for index := range reader.copies {
		reader.copies[index] = ringReader{
			super:  super,
			start:  super.RingOffset(index),
			window: window{reader: device, size: min(ringWindow, super.RingSize)},
		}
	}

	for {
		found, err := reader.readFrame()
		if err != nil {
			return Journal{}, err
		}

		if !found {
			break
		}
	}

	followed, err := reader.findLaterFrame(min(super.RingSize, lookAhead))
	reader.Lost = reader.Lost || followed || reader.frames == 0

	return reader.Journal, err
}

func (j *journalReader) readFrame() (found bool, err error) {
	var (
		good    format.Frame
		changes []byte
		bad     []int64
		begun   bool
		hidden  int // copies in which a bad sector may hide a whole frame
	)

	for index := range j.copies {
		ring := &j.copies[index]

		frame, hasHeader, err := ring.header(j.End)
		unreadable := ring.unreadable(j.End, format.FrameHeaderSize)

		var read []byte
		if hasHeader {
			begun = true
			read, unreadable, err = ring.changes(frame)
		}

		if unreadable {
			hidden++
		}

		switch {
		case err != nil:
			return false, err
		case read == nil:
			bad = append(bad, ring.offset(j.End))
		default:
			good, changes = frame, read
		}
	}

	if changes == nil {
		j.Lost = hidden == format.Copies
		j.Torn = begun && !j.Lost

		return false, nil
	}

	if j.frames++; j.frames == 1 {
		j.Applied = len(changes)
	}

	j.BadCopies, j.suspects = append(j.BadCopies, j.suspects...), bad
	j.Changes = append(j.Changes, changes...)
	j.End += uint64(format.FrameSize(good.Length))
	j.sequence = max(j.sequence, good.Sequence)

	return true, nil
}

func (j *journalReader) findLaterFrame(distance int64) (bool, error) {
	for index := range j.copies {
		for at := int64(format.BlockSize); at < distance; at += format.BlockSize {
			if _, found, err := j.copies[index].header(j.End + uint64(at)); found || err != nil {
				return found, err
			}
		}
	}

	return false, nil
}

// writeFrame writes both copies of a frame, without syncing them.
func writeFrame(device aio.Device, book format.UID, geometry format.Geometry, frame format.Frame, changes []byte) error {
	data := buffer.Get(int(format.FrameSize(int64(len(changes)))))
	defer data.Release()

	frame.Encode(data.Bytes, book, changes)

	at := int64(frame.Position % uint64(geometry.RingSize))
	beforeWrap := min(int64(len(data.Bytes)), geometry.RingSize-at)

	var requests []aio.Request

	for index := range format.Copies {
		start := geometry.RingOffset(index)
		requests = append(requests, aio.Request{Buffer: data.Bytes[:beforeWrap], Offset: start + at})

		if wrapped := data.Bytes[beforeWrap:]; len(wrapped) > 0 {
			requests = append(requests, aio.Request{Buffer: wrapped, Offset: start})
		}
	}

	return device.Write(requests...)
}
