package format

import "bytes"

const (
	// MaxHeadLength is the greatest length of a head record.
	MaxHeadLength = (1<<14 - 1) * Granule

	headHeaderSize = 32
)

// Head is an object's head record in a store: its description and its metadata (for HTTP, the
// headers). A disk hit reads it first. A small body is stored inline, so that such a hit takes
// only one read.
//
//	 0  checksum from byte 8 to the end of meta (8)
//	 8  checksum of the body (8), seeded with the sequence; 0 if Description.Unsummed
//	16  sequence (8)
//	24  length of the description (4)
//	28  length of meta (4)
//	32  description, meta, the body if it is inline, and zeros up to a whole granule
//
// The checksums do not cover the record's offset, so that it can be moved by a plain copy. The
// sequence is enough to tell it from every other head record.
type Head struct {
	Sequence    uint64
	Description Description
	Meta        []byte // opaque to the engine; the proxy keeps the HTTP headers here
	Body        []byte

	bodySum uint64
}

// HeadLength returns the length of a head record whose parts have these lengths.
func HeadLength(description, meta, body int) int64 {
	return RoundUp(int64(headHeaderSize+description+meta+body), Granule)
}

// AppendPrefix encodes the part of the record that comes before the body.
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

// Decode reads a head record and verifies everything but its body. The result points into
// extent. The caller must check that Sequence is the expected one, because the intact record
// of another object decodes too.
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

// VerifyBody checks the inline body of a decoded head record.
func (h *Head) VerifyBody(book UID) error {
	if !h.Description.Unsummed && h.bodySum != checksum(h.Body, book, domainBody, h.Sequence, 0) {
		return ErrChecksum
	}

	return nil
}
