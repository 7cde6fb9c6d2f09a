package ledger

import (
	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

const (
	ringWindow = 1 << 20

	// lookAhead is how far past a bad frame to look for a later frame. It spans several of the
	// largest frames.
	lookAhead = 16 << 20
)

// Journal is the result of reading the slot journal. The reader goes from frame to frame, and
// decides by this table:
//
//	frame at the next position   later frame   meaning
//	good in both copies                        apply it
//	good in one copy             none          a torn write that got far enough: apply it
//	good in one copy             yes           one bad block: apply it, and report
//	bad in both                  none          the end, or a torn tail
//	bad in both                  yes           Lost
//	bad in both, and the first                 Lost: an open book always has one frame
//	unreadable in both                         Lost: it may be an acknowledged purge
//
// An unreadable copy counts as bad. That loses nothing if the other copy is readable and has
// no whole frame, because a commit is acknowledged only once both copies are synced.
type Journal struct {
	Changes []byte // of all the frames, in order
	End     uint64 // the position after the last frame

	// Applied is the length of the prefix of Changes that the last checkpoint has already
	// folded into the tables.
	Applied int

	Torn      bool    // the last frame was only partly written
	BadCopies []int64 // offsets in the book

	// Lost means that acknowledged changes are missing. They may have purged any object, so
	// the book must be emptied.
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
	return r.window.unreadable.Overlap(r.offset(position), length)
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

	// badInLastFrame has the offsets of the bad copies of the last frame read. They are damage
	// only if another frame follows; otherwise they are a torn write.
	badInLastFrame []int64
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

	hasLaterFrame, err := reader.findLaterFrame(min(super.RingSize, lookAhead))
	reader.Lost = reader.Lost || hasLaterFrame || reader.frames == 0

	return reader.Journal, err
}

func (j *journalReader) readFrame() (found bool, err error) {
	var (
		good             format.Frame
		changes          []byte
		bad              []int64
		anyHeader        bool
		unreadableCopies int // copies in which a bad sector may hide a whole frame
	)

	for index := range j.copies {
		ring := &j.copies[index]

		frame, hasHeader, err := ring.header(j.End)
		unreadable := ring.unreadable(j.End, format.FrameHeaderSize)

		var read []byte
		if hasHeader {
			anyHeader = true
			read, unreadable, err = ring.changes(frame)
		}

		if unreadable {
			unreadableCopies++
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
		j.Lost = unreadableCopies == format.Copies
		j.Torn = anyHeader && !j.Lost

		return false, nil
	}

	if j.frames++; j.frames == 1 {
		j.Applied = len(changes)
	}

	j.BadCopies, j.badInLastFrame = append(j.BadCopies, j.badInLastFrame...), bad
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
