package check

import (
	"fmt"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	stretchSize = 2 << 20
	requestSize = 1 << 20

	// A longer gap is cheaper to skip than to read.
	maxGap = 256 << 10

	stretchesAhead = 6
)

// stretch is pieces that are read together.
type stretch struct {
	pieces []piece
	start  int64
	data   *buffer.Buffer
	read   chan error
}

// verifyPayload reads the store in order of offset, some stretches ahead of verifying.
func (s *storeChecker) verifyPayload() error {
	var ahead []stretch

	for rest := s.pieces; len(rest) > 0 && s.ctx.Err() == nil; {
		if len(ahead) == stretchesAhead {
			s.verifyStretch(ahead[0])
			ahead = ahead[1:]
		}

		next := s.beginStretch(rest)
		ahead = append(ahead, next)
		rest = rest[len(next.pieces):]
	}

	// Reads that have begun are waited for even after an interruption.
	for _, begun := range ahead {
		s.verifyStretch(begun)
	}

	return s.ctx.Err()
}

func (s *storeChecker) beginStretch(pieces []piece) stretch {
	start := format.RoundDown(pieces[0].offset, format.BlockSize)
	end, count := pieces[0].end(), 1

	for ; count < len(pieces) && pieces[count].offset-end <= maxGap && pieces[count].end()-start <= stretchSize; count++ {
		end = max(end, pieces[count].end())
	}

	next := stretch{
		pieces: pieces[:count],
		start:  start,
		data:   buffer.Get(int(format.RoundUp(end, format.BlockSize) - start)),
		read:   make(chan error, 1),
	}

	var requests []aio.Request

	for part := range slices.Chunk(next.data.Bytes, requestSize) {
		requests = append(requests, aio.Request{Buffer: part, Offset: start + int64(len(requests))*requestSize})
	}

	go func() { next.read <- s.device.Read(requests...) }()

	return next
}

func (s *storeChecker) verifyStretch(stretch stretch) {
	defer stretch.data.Release()

	var done int64

	failed := <-stretch.read != nil

	for _, piece := range stretch.pieces {
		data := stretch.data.Bytes[piece.offset-stretch.start:][:piece.length]
		done += int64(piece.length)

		// A bad sector costs only the objects that lie in it.
		if failed {
			var err error
			if data, err = store.ReadExtent(s.device, format.Extent{Offset: piece.offset, Length: int64(piece.length)}); err != nil {
				s.condemnPiece(piece, BadSector, piece.offset, err.Error())

				continue
			}
		}

		if piece.page == isHead {
			s.verifyHead(piece, data)
		} else {
			s.verifyPages(piece, data)
		}
	}

	if s.Progress != nil {
		s.Progress(s.done.Add(done), s.total.Load())
	}
}

func (s *storeChecker) verifyHead(piece piece, data []byte) {
	var head format.Head

	switch book := s.image.Super.UID; {
	case head.Decode(data, book) != nil:
		s.condemnPiece(piece, BadChecksum, piece.offset, "its key or headers do not match their checksum")
	case head.Sequence != piece.sequence || digest(&head.Description) != piece.detail:
		s.condemnPiece(piece, Mismatch, piece.offset, "the store holds another object in its place")
	case head.VerifyBody(book) != nil:
		s.condemnPiece(piece, BadChecksum, piece.offset, "its body does not match its checksum")
	}
}

func (s *storeChecker) verifyPages(piece piece, data []byte) {
	body := &s.bodies[piece.detail]

	for number := int64(piece.page); len(data) > 0; number++ {
		offset := piece.end() - int64(len(data))

		var err error
		if _, data, err = body.CutPage(s.image.Super.UID, number, data, true); err != nil {
			s.condemnPiece(piece, BadChecksum, offset, fmt.Sprintf("its body does not match its checksum, in the page from byte %d", number*body.PageSize))

			return
		}
	}
}
