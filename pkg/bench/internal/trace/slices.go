package trace

import (
	"strconv"

	"github.com/zeebo/xxh3"
)

// SliceSize is the default of the setting slice_size.
const SliceSize = 512 << 10

// slicer turns a request for a range into requests for the slices that a cache would read for it.
type slicer struct {
	// extents has, for each object of which a range was requested, how large it is at least.
	extents map[uint64]int64

	request   Request
	keyLength int // of the object's own key, which request.Key starts with
	offset    int64
	end       int64
	extent    int64
}

// start reports whether the entry is cut into slices. A request for a whole object is, once a range
// of that object has been seen, so that both kinds of request share their slices.
func (s *slicer) start(e *entry) bool {
	if !e.partial && len(s.extents) == 0 {
		return false
	}

	hash := xxh3.Hash(e.Key)
	extent, sliced := s.extents[hash]

	part := e.part
	if !e.partial {
		part = byteRange{end: e.Size}
	}

	switch {
	case !e.partial && (!sliced || e.Size == 0):
		return false
	case part.total > 0 && part.total <= SliceSize:
		// A small object is stored whole, whatever part of it is requested.
		e.Size = part.total
		return false
	case s.extents == nil:
		s.extents = map[uint64]int64{}
	}

	s.extent = max(extent, part.end, part.total)
	s.extents[hash] = s.extent
	s.offset, s.end = part.start/SliceSize*SliceSize, part.end
	s.request, s.keyLength = Request{Key: append(s.request.Key[:0], e.Key...), Time: e.Time}, len(e.Key)

	return true
}

func (s *slicer) hasNext() bool {
	return s.offset < s.end
}

func (s *slicer) next() *Request {
	request := &s.request

	// A request target cannot contain #, so no other key is the same.
	request.Continued = len(request.Key) > s.keyLength
	request.Key = strconv.AppendInt(append(request.Key[:s.keyLength], '#'), s.offset/SliceSize, 10)
	request.Size = min(SliceSize, s.extent-s.offset)
	s.offset += SliceSize

	return request
}
