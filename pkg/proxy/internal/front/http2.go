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
	receiveWindow = 256 << 10 // of request bodies, for a connection

	// net/http does not tell how far a stream has come, so a stream counts as moving while
	// its connection does. Fewer bytes than this in a stall timeout may be mere pings.
	http2Step = 1 << 10

	// maxRefusedStreams bounds the streams that are being sent a 503. More are reset.
	maxRefusedStreams = 128

	// refusalPause holds up a connection's input after a refusal. net/http opens streams
	// faster than it can answer them, and each has a goroutine until it is answered.
	refusalPause = 5 * time.Millisecond
)

// The parts of a frame's header (RFC 9113, 4.1) that http2Conn looks at.
const (
	frameHeaderSize = 9
	frameHeaders    = 0x1
	flagEndHeaders  = 0x4

	clientPrefaceSize = len("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
)

// http2Conn is a connection as net/http's HTTP/2 sees it, after TLS.
//
// net/http collects a head that spans several frames before any handler hears
// of it. So http2Conn follows the frames, and claims memory for such a head.
type http2Conn struct {
	net.Conn
	owner *connection
	early []byte // read before the connection turned out to be HTTP/2

	skip      int    // bytes until the next frame
	header    []byte // what has come of that frame's header
	largeHead bool   // its memory is claimed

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
		// The list of fields, their text, and the decoder's buffer, which it keeps.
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

// Close lets a write finish, as net/http gives the end of the last response only
// a second. The connection's owner then closes the socket.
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
		!memory.Add(budget.Download, budget.RequestCost+streamCost) || !owner.seat.beginRequest() {
		memory.Release()
		s.noteOverload()

		return http.StatusServiceUnavailable
	}

	// The request's context ends with the handler. Only this tells of the stream's end.
	ended := writer.(interface{ CloseNotify() <-chan bool }).CloseNotify()

	go func() {
		<-ended
		memory.Release()
		owner.seat.endRequest(time.Now())
	}()

	return 0
}

// refuseStream sends no body, as that would wait for the client's window.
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
				// net/http takes the length for 0 if the value is no number or the stream has ended.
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
