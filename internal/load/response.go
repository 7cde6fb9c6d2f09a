package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"strconv"
	"sync"

	"mse/internal/workload"
)

const (
	maxHeaderLines  = 1000
	largeReadSize   = 256 << 10
	unknownLength   = -1
	statusCodeStart = len("HTTP/1.1 ")
	statusCodeEnd   = len("HTTP/1.1 200")
)

var (
	errNotHTTP  = errors.New("the response is not HTTP/1.x")
	largeBuffer = sync.Pool{New: func() any { return new([largeReadSize]byte) }}
)

// cacheOutcome is what a response's Cache-Status header says.
type cacheOutcome int

const (
	unstated cacheOutcome = iota
	miss
	hit
	memoryHit
	diskHit
	cacheOutcomes
)

// response holds the few facts about a response that the load needs. Parsing with net/http would
// cost the client more than a hit costs the server.
type response struct {
	status       int
	length       int64
	chunked      bool
	last         bool // the server closes the connection after it
	cacheOutcome cacheOutcome
	received     int64
	wrong        bool // the body is not the expected object's
}

// read reads a whole response. It compares the body of a 200 with want, unless that is nil.
func (r *response) read(reader *bufio.Reader, want *workload.Object) error {
	if err := r.readHead(reader); err != nil {
		return err
	}

	if r.status != http.StatusOK {
		want = nil
	}

	var err error

	switch {
	case r.status == http.StatusNoContent || r.status == http.StatusNotModified:
	case r.chunked:
		if err = r.readStream(httputil.NewChunkedReader(reader), want); err == nil {
			err = readFields(reader, func(_, _ []byte) {})
		}
	case r.length == unknownLength:
		r.last = true
		err = r.readStream(reader, want)
	default:
		err = r.readCounted(reader, want)
	}

	if err == nil && want != nil && r.received != want.Size {
		r.wrong = true
	}

	return err
}

func (r *response) readHead(reader *bufio.Reader) error {
	// Skip interim responses. The connection's deadline limits how long they can go on.
	for r.status < http.StatusOK {
		line, err := reader.ReadSlice('\n')
		if err != nil {
			return err
		}

		if len(line) < statusCodeEnd || !bytes.HasPrefix(line, []byte("HTTP/1.")) {
			return errNotHTTP
		}

		*r = response{length: unknownLength, last: bytes.HasPrefix(line, []byte("HTTP/1.0"))}
		if r.status, err = strconv.Atoi(string(line[statusCodeStart:statusCodeEnd])); err != nil {
			return errNotHTTP
		}

		if err := readFields(reader, r.note); err != nil {
			return err
		}
	}

	return nil
}

func readFields(reader *bufio.Reader, note func(name, value []byte)) error {
	for range maxHeaderLines {
		line, err := reader.ReadSlice('\n')
		if err != nil {
			return fmt.Errorf("reading headers: %w", err)
		}

		name, value, isField := bytes.Cut(line, []byte{':'})
		if !isField && len(bytes.TrimSpace(line)) == 0 {
			return nil
		}

		note(name, value)
	}

	return errors.New("the response has too many headers")
}

func isWord(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}

func (r *response) note(name, value []byte) {
	value = bytes.TrimSpace(value)

	switch {
	case isWord(name, "content-length"):
		if length, err := strconv.ParseInt(string(value), 10, 64); err == nil && length >= 0 {
			r.length = length
		}
	case isWord(name, "transfer-encoding"):
		r.chunked = isWord(value, "chunked")
	case isWord(name, "connection"):
		r.last = isWord(value, "close") || r.last && !isWord(value, "keep-alive")
	case isWord(name, "cache-status"):
		r.cacheOutcome = parseCacheStatus(value)
	}
}

// parseCacheStatus reads the last member, which is from the nearest cache (RFC 9211).
func parseCacheStatus(value []byte) cacheOutcome {
	value = value[bytes.LastIndexByte(value, ',')+1:]

	isHit, kind := false, hit

	for parameter := range bytes.SplitSeq(value, []byte{';'}) {
		switch string(bytes.TrimSpace(parameter)) {
		case "hit":
			isHit = true
		case "detail=memory":
			kind = memoryHit
		case "detail=disk":
			kind = diskHit
		}
	}

	if !isHit {
		return miss
	}

	return kind
}

// readCounted reads a body of known length. It checks the bytes that are already buffered in
// place, and gets the rest in large reads.
func (r *response) readCounted(reader *bufio.Reader, want *workload.Object) error {
	arrived, _ := reader.Peek(int(min(r.length, int64(reader.Buffered()))))
	r.take(arrived, want)
	_, _ = reader.Discard(len(arrived)) // they are in the buffer

	if r.received == r.length {
		return nil
	}

	if err := r.readStream(io.LimitReader(reader, r.length-r.received), want); err != nil {
		return err
	}

	if r.received < r.length {
		return io.ErrUnexpectedEOF
	}

	return nil
}

func (r *response) readStream(body io.Reader, want *workload.Object) error {
	buffer := largeBuffer.Get().(*[largeReadSize]byte)
	defer largeBuffer.Put(buffer)

	for {
		count, err := body.Read(buffer[:])
		r.take(buffer[:count], want)

		if err == io.EOF {
			return nil
		}

		if err != nil {
			return err
		}
	}
}

func (r *response) take(data []byte, want *workload.Object) {
	if want != nil && !want.Holds(data, r.received) {
		r.wrong = true
	}

	r.received += int64(len(data))
}
