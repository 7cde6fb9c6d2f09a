package format

import "iter"

// PageOverhead is the length of the checksum before each page.
const PageOverhead = 8

// PageChecksum returns the checksum that precedes a page in its chunk.
//
// A large body is cut into pages of [Description.PageSize] bytes; only the last
// may be shorter. A chunk is a run of whole pages, each after its own checksum,
// so that a reader verifies a range without reading the rest of the chunk:
//
//	+--------------+------+--------------+------+-----
//	| checksum (8) | page | checksum (8) | page | ...
//	+--------------+------+--------------+------+-----
//
// The checksum is seeded with BodySequence and the page's number within the body. It is 0 if
// the body is Unsummed.
func (d *Description) PageChecksum(book UID, number int64, page []byte) (sum [PageOverhead]byte) {
	if !d.Unsummed {
		le.PutUint64(sum[:], checksum(page, book, domainPage, d.BodySequence, uint64(number)))
	}

	return sum
}

// CutPage returns the page at the front of data, which is part of a chunk, and the bytes after
// it. If verify is set it checks the page's checksum.
func (d *Description) CutPage(book UID, number int64, data []byte, verify bool) (page, rest []byte, err error) {
	length := d.pageLength(number)
	if length <= 0 || int64(len(data)) < PageOverhead+length {
		return nil, nil, ErrMalformed
	}

	page, rest = data[PageOverhead:][:length], data[PageOverhead+length:]
	if verify && !d.Unsummed && d.PageChecksum(book, number, page) != [PageOverhead]byte(data) {
		return nil, nil, ErrChecksum
	}

	return page, rest, nil
}

// Pages returns how many pages the body has.
func (d *Description) Pages() int64 {
	if d.PageSize == 0 {
		return 0
	}

	return (d.Size + d.PageSize - 1) / d.PageSize
}

func (d *Description) pageLength(number int64) int64 {
	return min(d.PageSize, d.Size-number*d.PageSize)
}

// PagesIn returns how many pages a chunk of that length holds.
func (d *Description) PagesIn(chunkLength int64) int64 {
	stride := d.PageSize + PageOverhead

	return (chunkLength + stride - 1) / stride
}

// Spans splits the chunks of a body into extents of at most the given number of pages. It
// yields each extent with the number of its first page.
func (d *Description) Spans(chunks []Extent, pages int64) iter.Seq2[int64, Extent] {
	return func(yield func(int64, Extent) bool) {
		number, most := int64(0), pages*(d.PageSize+PageOverhead)

		for _, chunk := range chunks {
			for at := chunk.Offset; at < chunk.End(); at += most {
				span := Extent{Store: chunk.Store, Offset: at, Length: min(most, chunk.End()-at)}
				if !yield(number, span) {
					return
				}

				number += d.PagesIn(span.Length)
			}
		}
	}
}

// Fits reports whether the chunks have exactly the lengths that the body's pages need.
func (d *Description) Fits(chunks []Extent) bool {
	var total int64
	for index, chunk := range chunks {
		if index < len(chunks)-1 && chunk.Length%(d.PageSize+PageOverhead) != 0 {
			return false
		}

		total += chunk.Length
	}

	if d.PageSize == 0 {
		return len(chunks) == 0
	}

	return total == d.Size+d.Pages()*PageOverhead
}
