package format

// FrameHeaderSize is the length of a frame without its changes.
const FrameHeaderSize = 48

// Frame is one group commit in the slot journal. It is atomic: either all of its changes take
// effect, or none does. It is padded with zeros to whole blocks.
//
//	 0  checksum of bytes 8 to 47 (8)
//	 8  epoch (8)
//	16  position (8)
//	24  sequence (8)
//	32  checksum of the changes (8), seeded with epoch and position
//	40  length of the changes (8)
//	48  changes
//
// The position counts bytes and never wraps. In both copies of the ring, the frame lies at the
// position modulo the ring's size. A frame is written only after all earlier frames are
// synced. So a bad frame at the end is a torn write, which is normal after a crash, but a bad
// frame that another frame follows is damage.
type Frame struct {
	Epoch    uint64
	Position uint64
	Sequence uint64 // no object or ban so far has a higher sequence
	Length   int64  // of the changes

	sum uint64
}

// FrameSize returns the room that a frame with that many bytes of changes takes.
func FrameSize(length int64) int64 {
	return RoundUp(FrameHeaderSize+length, BlockSize)
}

// Encode writes the frame into data, whose length must be FrameSize(len(changes)).
func (f Frame) Encode(data []byte, book UID, changes []byte) {
	le.PutUint64(data[8:], f.Epoch)
	le.PutUint64(data[16:], f.Position)
	le.PutUint64(data[24:], f.Sequence)
	le.PutUint64(data[32:], checksum(changes, book, domainFrame, f.Epoch, f.Position))
	le.PutUint64(data[40:], uint64(len(changes)))
	le.PutUint64(data, checksum(data[8:FrameHeaderSize], book, domainFrameHeader, 0, 0))

	end := FrameHeaderSize + copy(data[FrameHeaderSize:], changes)
	clear(data[end:])
}

// DecodeFrame reads a frame's header from its first block.
func DecodeFrame(block []byte, book UID) (Frame, error) {
	if len(block) < FrameHeaderSize {
		return Frame{}, ErrMalformed
	}

	if le.Uint64(block) != checksum(block[8:FrameHeaderSize], book, domainFrameHeader, 0, 0) {
		return Frame{}, ErrChecksum
	}

	length := le.Uint64(block[40:])
	if length > maxFrameSize-FrameHeaderSize {
		return Frame{}, ErrMalformed
	}

	return Frame{
		Epoch:    le.Uint64(block[8:]),
		Position: le.Uint64(block[16:]),
		Sequence: le.Uint64(block[24:]),
		Length:   int64(length),
		sum:      le.Uint64(block[32:]),
	}, nil
}

// Changes verifies and returns the changes in data, which is the whole frame.
func (f Frame) Changes(data []byte, book UID) ([]byte, error) {
	if int64(len(data)) < FrameHeaderSize+f.Length {
		return nil, ErrMalformed
	}

	changes := data[FrameHeaderSize:][:f.Length]
	if f.sum != checksum(changes, book, domainFrame, f.Epoch, f.Position) {
		return nil, ErrChecksum
	}

	return changes, nil
}
