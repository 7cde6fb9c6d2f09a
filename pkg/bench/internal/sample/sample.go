// Package sample reduces a trace to a sample that is small enough to simulate many times. It owns
// one unnamed scratch file.
package sample

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"slices"

	"github.com/zeebo/xxh3"

	"mse/pkg/bench/internal/scratch"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/bench/internal/trace"
)

const (
	// For speed, a sample with more than enoughRequests is halved, as long as it has more than enoughObjects.
	enoughRequests = 8 << 20
	enoughObjects  = 100_000

	// The same limits for Hurry, which is used after an interruption.
	hurriedRequests = 200_000
	hurriedObjects  = 10_000

	// A request in the file is its object's number, with one bit for Continued, and then its size.
	continuedBit = 1 << 31
	numberSize   = 4
	recordSize   = numberSize + 8

	recordsAtOnce = 4096

	// originLength stands for the scheme and host that a logged path lacks.
	originLength = len("http://www.example.com")
)

// Sample holds the requests for the keys whose hash is below a limit. A cache that is scaled down
// by the sample's rate has the same miss ratio on the sample as the full cache has on the trace.
//
// The limit halves whenever the sample grows too large, so the trace is read only once. Only the
// objects are in memory; the requests are in an unnamed file.
type Sample struct {
	maxObjects int

	// LargestSizes gives every request the largest size that its object has had. Otherwise each
	// request keeps its own size, and an object has its first.
	LargestSizes bool

	limit    uint64
	numbers  map[uint64]uint32 // by hash, of the objects that are still in the sample
	objects  []Object          // by number
	requests int64             // of the objects that are still in the sample

	file    *os.File
	writer  *bufio.Writer
	records int64
}

// Object is one of a sample's objects.
type Object struct {
	Size      int64
	KeyLength int32
	Continued bool // of its first request

	dropped  bool
	requests int64
	bytes    int64 // of its requests, as the trace gives them
}

// Request is one of a sample's requests.
type Request struct {
	Object    uint32
	Continued bool // as in [trace.Request]
	Size      int64
}

// New returns an empty sample, whose file is in a folder.
func New(folder string, maxObjects int) (*Sample, error) {
	file, err := scratch.File(folder)
	if err != nil {
		return nil, err
	}

	return &Sample{
		maxObjects: maxObjects,
		limit:      math.MaxUint64,
		numbers:    map[uint64]uint32{},
		file:       file,
		writer:     bufio.NewWriterSize(file, recordsAtOnce*recordSize),
	}, nil
}

// Close frees the file.
func (s *Sample) Close() {
	s.file.Close()
}

// Rate is the share of all keys that is in the sample.
func (s *Sample) Rate() float64 {
	return float64(s.limit) / math.MaxUint64
}

// Objects lists the objects of a finished sample, by number.
func (s *Sample) Objects() []Object {
	return s.objects
}

// Add records a request, if its key is in the sample.
func (s *Sample) Add(request *trace.Request) error {
	hash := xxh3.Hash(request.Key)
	if hash > s.limit {
		return nil
	}

	number, known := s.numbers[hash]
	if !known {
		number = uint32(len(s.objects))
		s.numbers[hash] = number
		s.objects = append(s.objects, Object{Size: request.Size, KeyLength: keyLength(request.Key), Continued: request.Continued})
	}

	object := &s.objects[number]
	if s.LargestSizes {
		object.Size = max(object.Size, request.Size)
	}

	object.requests++
	object.bytes += request.Size
	s.requests++
	s.records++

	if len(s.numbers) > s.maxObjects || s.requests > enoughRequests && len(s.numbers) > enoughObjects {
		s.halve()
	}

	return s.write(Request{Object: number, Continued: request.Continued, Size: request.Size})
}

// AddedBytes is how much LargestSizes adds to the sum of the requests' sizes, in a finished sample.
func (s *Sample) AddedBytes() (added int64) {
	if s.LargestSizes {
		for _, object := range s.objects {
			added += object.Size*object.requests - object.bytes
		}
	}

	return added
}

func (s *Sample) write(request Request) error {
	if request.Continued {
		request.Object |= continuedBit
	}

	record := binary.LittleEndian.AppendUint32(s.writer.AvailableBuffer(), request.Object)
	_, err := s.writer.Write(binary.LittleEndian.AppendUint64(record, uint64(request.Size)))

	return err
}

// keyLength estimates the length of the URL that a key stands for.
func keyLength(key []byte) int32 {
	switch {
	case key[0] == '/':
		return int32(originLength + len(key))
	case len(key) > originLength:
		return int32(len(key))
	default:
		return sizing.TypicalKeyLength
	}
}

func (s *Sample) halve() {
	s.limit /= 2

	maps.DeleteFunc(s.numbers, func(hash uint64, number uint32) bool {
		if hash > s.limit {
			s.objects[number].dropped = true
			s.requests -= s.objects[number].requests
		}

		return hash > s.limit
	})
}

// Hurry thins the sample until it takes only a moment to simulate.
func (s *Sample) Hurry() {
	for s.requests > hurriedRequests && len(s.numbers) > hurriedObjects {
		s.halve()
	}
}

// Finish removes the dropped objects and their requests, and numbers the others from 0. Call it
// after the last Add, and again after Hurry.
func (s *Sample) Finish() error {
	if err := s.writer.Flush(); err != nil || len(s.numbers) == len(s.objects) {
		return err
	}

	renumbered, kept := make([]uint32, len(s.objects)), uint32(0)

	for i, object := range s.objects {
		renumbered[i] = kept
		if !object.dropped {
			kept++
		}
	}

	// The file is rewritten in place, as the writing never overtakes the reading.
	s.writer.Reset(io.NewOffsetWriter(s.file, 0))

	err := s.Replay(context.Background(), func(requests []Request) {
		for _, request := range requests {
			if !s.objects[request.Object].dropped {
				request.Object = renumbered[request.Object]
				_ = s.write(request) // the writer keeps its error for Flush
			}
		}
	})

	s.objects = slices.DeleteFunc(s.objects, func(object Object) bool { return object.dropped })
	s.records = s.requests

	for hash, number := range s.numbers {
		s.numbers[hash] = renumbered[number]
	}

	return errors.Join(err, s.writer.Flush())
}

// Replay visits the sample's requests in order, in batches. Several replays may run at once.
func (s *Sample) Replay(ctx context.Context, visit func([]Request)) error {
	reader := io.NewSectionReader(s.file, 0, s.records*recordSize)
	buffer := make([]byte, recordsAtOnce*recordSize)
	requests := make([]Request, recordsAtOnce)

	for ctx.Err() == nil {
		count, err := reader.Read(buffer)
		if err == io.EOF {
			return nil
		}

		if err != nil {
			return err
		}

		for index := range count / recordSize {
			record := buffer[index*recordSize:]
			number, size := binary.LittleEndian.Uint32(record), int64(binary.LittleEndian.Uint64(record[numberSize:]))

			if s.LargestSizes {
				size = s.objects[number&^continuedBit].Size
			}

			requests[index] = Request{Object: number &^ continuedBit, Continued: number&continuedBit != 0, Size: size}
		}

		visit(requests[:count/recordSize])
	}

	return ctx.Err()
}
