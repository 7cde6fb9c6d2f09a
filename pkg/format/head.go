package format

import "bytes"

const (
	// MaxHeadLength bounds the extent of a head.
	MaxHeadLength = (1<<14 - 1) * Granule

	headHeaderSize = 32
)

// Head is the extent at which a hit starts. A small body lies in it, so that such
// a hit is one read.
//
//	 0  checksum from byte 8 to the end of meta (8)
//	 8  checksum of the body (8), placed by the sequence; 0 if it is unsummed
//	16  sequence (8)
//	24  length of the description (4)
//	28  length of meta (4)
//	32  description, meta, and the body unless it is paged, and zeros to a granule
//
// The checksums leave out the offset. The sequence already names these very
// bytes, so an extent can be moved by copying it.
type Head struct {
	Sequence    uint64
	Description Description
	Meta        []byte // the caller's: HTTP headers
	Body        []byte

	bodySum uint64
}

// HeadLength returns the length of the extent that holds a head with these parts.
func HeadLength(description, meta, body int) int64 {
	return RoundUp(int64(headHeaderSize+description+meta+body), Granule)
}

// AppendPrefix encodes all that comes before the body.
func (h *Head) AppendPrefix(into []byte, book UID) []byte {
	start := len(into)
	into = append(into, make([]byte, headHeaderSize)...)
	into = h.Description.Append(into)
	descriptionLength := len(into) - start - headHeaderSize
	into = append(into, h.Meta...)

	prefix := into[start:]
	if !h.Description.Unsummed {
		le.PutUint64(prefix[8:], checksum(h.Body, book, domainBody, h.Sequence, 0))
	}

	le.PutUint64(prefix[16:], h.Sequence)
	le.PutUint32(prefix[24:], uint32(descriptionLength))
	le.PutUint32(prefix[28:], uint32(len(h.Meta)))
	le.PutUint64(prefix, checksum(prefix[8:], book, domainHead, 0, 0))

	return into
}

// Decode reads a head and verifies all but its body. The result points into
// extent. The caller must compare the sequence with the one that it expects.
func (h *Head) Decode(extent []byte, book UID) error {
	if len(extent) < headHeaderSize {
		return ErrMalformed
	}

	from := cursor{rest: extent[headHeaderSize:]}
	description := from.take(uint64(le.Uint32(extent[24:])))
	h.Meta = from.take(uint64(le.Uint32(extent[28:])))

	if from.failed || le.Uint64(extent) != checksum(extent[8:len(extent)-len(from.rest)], book, domainHead, 0, 0) {
		return ErrChecksum
	}

	h.bodySum = le.Uint64(extent[8:])
	h.Sequence = le.Uint64(extent[16:])
	h.Body = nil

	if err := h.Description.Decode(description); err != nil {
		return err
	}

	if h.Description.PageSize == 0 {
		h.Body = from.take(uint64(h.Description.Size))
	}

	if from.failed {
		return ErrMalformed
	}

	if len(bytes.TrimLeft(from.rest, "\x00")) > 0 {
		return ErrChecksum
	}

	return nil
}

// VerifyBody checks the body of a decoded head.
func (h *Head) VerifyBody(book UID) error {
	if !h.Description.Unsummed && h.bodySum != checksum(h.Body, book, domainBody, h.Sequence, 0) {
		return ErrChecksum
	}

	return nil
}
