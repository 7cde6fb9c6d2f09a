package check

import (
	"fmt"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/buffer"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

const (
	batchSize   = 2 << 20
	requestSize = 1 << 20

	// maxGap is the longest gap between pieces that a batch reads through. A longer gap is
	// cheaper to skip.
	maxGap = 256 << 10

	batchesAhead = 6
)

// readBatch is a run of neighbouring pieces that are read together.
type readBatch struct {
	pieces []piece
	start  int64
	data   *buffer.Buffer
	read   chan readResult
}

type readResult struct {
	unreadable salvage.BadRanges
	err        error
}

// verifyPayload reads the store in order of offset. It keeps several batches in flight, so
// that the drive works while checksums are computed.
func (s *storeChecker) verifyPayload() {
	var ahead []readBatch

	for rest := s.pieces; len(rest) > 0 && !s.failed && s.ctx.Err() == nil; {
		if len(ahead) == batchesAhead {
			s.verifyBatch(ahead[0])
			ahead = ahead[1:]
		}

		next := s.startBatch(rest)
		ahead = append(ahead, next)
		rest = rest[len(next.pieces):]
	}

	// Reads that have begun are waited for even after an interruption.
	for _, begun := range ahead {
		s.verifyBatch(begun)
	}

	if s.unsummed > 0 {
		s.skip("the content of the bodies that %s stored without a checksum (%d)", s.name, s.unsummed)
	}
}

// fail gives up on a drive that has stopped answering. Its objects are not marked as damaged,
// since the fault may be only a cable.
func (s *storeChecker) fail(err error) {
	if s.failed {
		return
	}

	s.failed = true
	s.add(Finding{Code: Code(mount.Unreadable), Device: s.name, Message: err.Error()})
	s.skipStore(s.name, fmt.Errorf("store %s: %w", s.name, err))
}

func (s *storeChecker) startBatch(pieces []piece) readBatch {
	start := format.RoundDown(pieces[0].offset, format.BlockSize)
	end, count := pieces[0].end(), 1

	for ; count < len(pieces) && pieces[count].offset-end <= maxGap && pieces[count].end()-start <= batchSize; count++ {
		end = max(end, pieces[count].end())
	}

	next := readBatch{
		pieces: pieces[:count],
		start:  start,
		data:   buffer.Get(int(format.RoundUp(end, format.BlockSize) - start)),
		read:   make(chan readResult, 1),
	}

	var requests []aio.Request

	for part := range slices.Chunk(next.data.Bytes, requestSize) {
		requests = append(requests, aio.Request{Buffer: part, Offset: start + int64(len(requests))*requestSize})
	}

	go func() {
		unreadable, err := s.reader.Read(requests...)
		next.read <- readResult{unreadable, err}
	}()

	return next
}

func (s *storeChecker) verifyBatch(batch readBatch) {
	defer batch.data.Release()

	var done int64

	result := <-batch.read
	if result.err != nil {
		s.fail(result.err)

		return
	}

	for _, piece := range batch.pieces {
		data := batch.data.Bytes[piece.offset-batch.start:][:piece.length]
		done += int64(piece.length)

		if result.unreadable.Overlap(piece.offset, int64(piece.length)) {
			continue // reportBadRanges reports it
		}

		if piece.page == headRecordPage {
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
		s.markPieceDamaged(piece, BadChecksum, piece.offset, "its key or headers do not match their checksum")
	case head.Sequence != piece.sequence || digest(&head.Description) != piece.detail:
		s.markPieceDamaged(piece, Mismatch, piece.offset, "the store holds another object in its place")
	case head.VerifyBody(book) != nil:
		s.markPieceDamaged(piece, BadChecksum, piece.offset, "its body does not match its checksum")
	}
}

func (s *storeChecker) verifyPages(piece piece, data []byte) {
	body := &s.bodies[piece.detail]

	for number := int64(piece.page); len(data) > 0; number++ {
		offset := piece.end() - int64(len(data))

		var err error
		if _, data, err = body.CutPage(s.image.Super.UID, number, data, true); err != nil {
			s.markPieceDamaged(piece, BadChecksum, offset, fmt.Sprintf("its body does not match its checksum, in the page from byte %d", number*body.PageSize))

			return
		}
	}
}
