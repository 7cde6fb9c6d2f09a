package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"mse/pkg/bench/internal/scratch"
	"mse/pkg/bench/internal/trace"
)

const (
	// A spooled request is its object's number, and one bit for trace.Request.Continued.
	spoolRecordSize = 4
	continuedBit    = 1 << 31

	spoolReadSize = 16 << 10
)

// spoolMemory is how much is spooled before a scratch file is needed. Tests lower it.
var spoolMemory = 16 << 20

// spool keeps the requests of a log until its end, when each object's largest size is known. It
// then gives them out again with that size, so a log is parsed only once and may come from a pipe.
type spool struct {
	ctx       context.Context
	folder    string
	numbering numbering
	objects   []spooledObject

	file    *os.File // the older records, or nil
	recent  []byte
	records int64

	reader  io.Reader
	unread  []byte
	buffer  [spoolReadSize]byte
	request trace.Request

	replayed        atomic.Int64 // records
	requests, bytes int64        // that next has returned
}

type spooledObject struct {
	hash [8]byte // stands for the key
	size int64
}

// useLargestSizes reads a whole log ahead, so that each request gets the largest size that its
// object has anywhere in the log. A scratch file may be made in the folder. After an interruption
// it returns nil, and the requests are those that were read until then.
func (t *openTrace) useLargestSizes(folder string, progress Progress) error {
	if t.reader.StatesSizes() {
		return nil
	}

	s := &spool{ctx: t.ctx, folder: folder, recent: make([]byte, 0, spoolMemory)}
	err := t.each(progress, s.add)
	t.spool = s

	if errors.Is(err, context.Canceled) {
		s.ctx, err = context.WithoutCancel(t.ctx), nil
	}

	s.reader = bytes.NewReader(s.recent)
	if s.file != nil {
		s.reader = io.MultiReader(io.NewSectionReader(s.file, 0, s.records*spoolRecordSize-int64(len(s.recent))), s.reader)
	}

	return err
}

func (s *spool) add(request *trace.Request) error {
	hash := xxh3.Hash(request.Key)

	number := s.numbering.numberOf(hash)
	if number >= continuedBit {
		return errTooManyObjects
	}

	if int(number) == len(s.objects) {
		s.objects = append(s.objects, spooledObject{})
		binary.LittleEndian.PutUint64(s.objects[number].hash[:], hash)
	}

	s.objects[number].size = max(s.objects[number].size, request.Size)

	if request.Continued {
		number |= continuedBit
	}

	s.recent = binary.LittleEndian.AppendUint32(s.recent, number)
	s.records++

	if len(s.recent) < spoolMemory {
		return nil
	}

	return s.spill()
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = scratch.File(s.folder); err != nil {
			return fmt.Errorf("a log this long needs a scratch file, by default in $TMPDIR: %w", errors.Unwrap(err))
		}
	}

	_, err = s.file.Write(s.recent)
	s.recent = s.recent[:0]

	return err
}

func (s *spool) next() (*trace.Request, error) {
	if len(s.unread) == 0 {
		if err := s.refill(); err != nil {
			return nil, err
		}
	}

	record := binary.LittleEndian.Uint32(s.unread)
	s.unread = s.unread[spoolRecordSize:]

	object := &s.objects[record&^continuedBit]
	s.request = trace.Request{Key: object.hash[:], Size: object.size, Continued: record&continuedBit != 0}
	s.bytes += object.size

	if !s.request.Continued {
		s.requests++
	}

	return &s.request, nil
}

func (s *spool) refill() error {
	if err := s.ctx.Err(); err != nil {
		return err
	}

	count, err := io.ReadFull(s.reader, s.buffer[:])
	if err != nil && err != io.ErrUnexpectedEOF {
		return err
	}

	s.unread = s.buffer[:count]
	s.replayed.Add(int64(count / spoolRecordSize))

	return nil
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
	}
}
