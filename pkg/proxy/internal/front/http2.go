package front

import (
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

const (
	maxStreams    = 128
	receiveWindow = 256 << 10 // bytes of request bodies that one connection may buffer

	// net/http does not report a stream's progress, so a stream counts as progressing while its connection
	// transfers http2Step bytes in each stall timeout. Fewer bytes could be just pings.
	http2Step = 1 << 10

	// maxRefusedStreams bounds the streams that are being sent a 503. More are reset.
	maxRefusedStreams = 128

	// refusalPause delays the next read after a stream was refused. Without it net/http would open streams
	// faster than it can refuse them, each with its own goroutine.
	refusalPause = 5 * time.Millisecond
)

// The parts of a frame's header (RFC 9113, 4.1) that http2Conn looks at.
const (
	frameHeaderSize = 9
	frameHeaders    = 0x1
	flagEndHeaders  = 0x4

	clientPrefaceSize = len("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
)

// http2Conn is a connection as net/http's HTTP/2 server sees it, after TLS.
//
// net/http buffers a head that spans several frames before it calls any handler. So http2Conn tracks the
// frame boundaries, and claims memory when such a head begins.
type http2Conn struct {
	net.Conn
	owner *connection
	early []byte // read before the connection turned out to be HTTP/2

	skip      int    // bytes until the next frame
	header    []byte // the part of the next frame's header that has arrived
	largeHead bool   // memory for a head of several frames has been claimed

	writing sync.Mutex
}

func (h *http2Conn) Read(into []byte) (n int, err error) {
	if h.owner.refusedStream.Swap(false) {
		time.Sleep(refusalPause)
	}

	if len(h.early) > 0 {
		n = copy(into, h.early)
		h.early = h.early[n:]
	} else {
		n, err = h.Conn.Read(into)
	}

	if !h.largeHead && h.beginsLargeHead(into[:n]) {
		// net/http holds the list of fields, their text, and the decoder's buffer, which it never shrinks.
		const copies = 5

		if h.largeHead = true; !h.owner.grow(copies * int64(h.owner.server.limits.MaxHeaderSize)) {
			return 0, budget.ErrExhausted
		}
	}

	return n, err
}

func (h *http2Conn) beginsLargeHead(input []byte) bool {
	for len(input) > h.skip {
		input = input[h.skip:]
		part := input[:min(len(input), frameHeaderSize-len(h.header))]
		h.header, h.skip = append(h.header, part...), len(part)

		if len(h.header) == frameHeaderSize {
			if h.header[3] == frameHeaders && h.header[4]&flagEndHeaders == 0 {
				return true
			}

			h.skip += int(h.header[0])<<16 | int(h.header[1])<<8 | int(h.header[2])
			h.header = h.header[:0]
		}
	}

	h.skip -= len(input)

	return false
}

func (h *http2Conn) Write(data []byte) (int, error) {
	h.writing.Lock()
	defer h.writing.Unlock()

	return h.Conn.Write(data)
}

// Close waits for a write in progress, because net/http closes one second after the last response, even if
// a slow client has not received it. The connection's owner then closes the socket.
func (h *http2Conn) Close() error {
	h.writing.Lock()
	defer h.writing.Unlock()

	h.owner.endTLS()
	h.owner.socket.Interrupt()

	return nil
}

// admitStream claims a stream's memory until net/http has sent all of the response,
// which may be long after the handler. It returns a status if it refuses the stream.
func (s *Server) admitStream(writer http.ResponseWriter, source *http.Request, owner *connection) (refusal int) {
	size, fields := len(source.RequestURI)+len(source.Host), len(source.Trailer)

	for name, values := range source.Header {
		for _, value := range values {
			size, fields = size+len(name)+len(value), fields+1
		}
	}

	if fields > maxFields {
		return http.StatusRequestHeaderFieldsTooLarge
	}

	// net/http buffers a body up to the window, and keeps the trailers that were announced.
	buffered := min(source.ContentLength, receiveWindow)
	if buffered == message.UnknownLength {
		buffered = receiveWindow
	}

	if len(source.Trailer) > 0 {
		buffered += 2 * int64(s.limits.MaxHeaderSize)
	}

	memory := s.limits.Memory.NewClaim()
	if !memory.CoverHead(size, fields) || !memory.Add(budget.Fetch, buffered) ||
		!memory.Add(budget.Download, budget.RequestCost+streamCost) || !owner.entry.beginRequest() {
		memory.Release()
		s.noteOverload()

		return http.StatusServiceUnavailable
	}

	// The request's context ends when the handler returns. Only CloseNotify reports the end of the stream.
	ended := writer.(interface{ CloseNotify() <-chan bool }).CloseNotify()

	go func() {
		<-ended
		memory.Release()
		owner.entry.endRequest(time.Now())
	}()

	return 0
}

// refuseStream answers with a status alone, because a body would wait for the client's flow-control
// window.
func (c *connection) refuseStream(writer http.ResponseWriter, status int) {
	c.refusedStream.Store(true)

	s := c.server
	defer s.refusedStreams.Add(-1)

	if s.refusedStreams.Add(1) > maxRefusedStreams {
		panic(http.ErrAbortHandler)
	}

	writer.Header().Set("Cache-Status", "mse")
	writer.WriteHeader(status)
	http.NewResponseController(writer).Flush()
}

// isMalformedStream finds the faults of RFC 9113, 8.1.1, 8.2.1 and 8.3.1 that net/http lets through.
func isMalformedStream(source *http.Request) bool {
	for name, values := range source.Header {
		for _, value := range values {
			switch name {
			case "Cookie":
				// net/http has joined the cookie fields, and the last may have been empty.
				value = strings.TrimSuffix(value, "; ")
			case "Host":
				if len(values) > 1 || !strings.EqualFold(value, source.Host) {
					return true
				}
			case "Content-Length":
				// net/http reports a length of 0 if the value is not a number or the stream has already
				// ended.
				if length, err := strconv.ParseUint(value, 10, 63); err != nil || int64(length) != source.ContentLength {
					return true
				}
			}

			if value != message.TrimSpace(value) {
				return true
			}
		}
	}

	return source.URL.IsAbs()
}
