package h2

import (
	"net/http"
	"slices"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/message"
)

// maxBacklog bounds the frames that are written without a turn, such as acknowledgements and refusals,
// while the client reads nothing.
const maxBacklog = 16 << 10

// maxUnsent is about the most that waits in the kernel for its turn on the network, once a connection has
// carried a long response. Each half of it costs a wake-up.
const maxUnsent = 256 << 10

// sender gives the streams turns of one frame each, within their windows and the room in the output.
// Whichever goroutine finds that there is room makes the frames, for all streams. Its methods need the
// connection's mutex.
type sender struct {
	c      *connection
	output output

	window        int64 // the connection's
	initialWindow int64 // of a new stream

	queue    []*response
	next     int   // the index in queue that has the next turn
	position int64 // where the frame of the last turn ends in the output
	writing  bool  // the writer goroutine is running
	broken   bool  // the socket has failed

	overfiller    *response // the last response whose head overfilled the output
	unsentLimited bool      // see limitUnsent
}

func (s *sender) init(c *connection, transport Transport) {
	s.c, s.window, s.initialWindow = c, initialWindow, initialWindow
	s.output.init(transport, c.Memory)
}

func (s *sender) setInitialWindow(size int64) error {
	for _, open := range s.c.streams.open {
		if open.response.window += size - s.initialWindow; open.response.window > maxWindow {
			return http2.ConnectionError(http2.ErrCodeFlowControl)
		}
	}

	s.initialWindow = size

	return nil
}

// enqueue makes frames of as much of a response's offer as is possible without waiting.
func (s *sender) enqueue(r *response) {
	r.queued = true
	s.queue = append(s.queue, r)
	s.takeTurns()

	for range maxInlineBody / largeBatch {
		if r.queued && s.output.room() <= 0 && s.trySend() {
			s.takeTurns()
		}
	}

	if r.queued {
		s.flush()
	}
}

func (s *sender) withdraw(r *response) {
	if !r.queued {
		return
	}

	index := slices.Index(s.queue, r)
	if s.queue = slices.Delete(s.queue, index, index+1); index < s.next {
		s.next--
	}

	r.queued = false
	r.stream.changed.Broadcast()
}

// releaseClaim releases the claim of a stream that has finished. If the stream was reset while its head
// overfills the output, the output keeps the claim until the head has left.
func (s *sender) releaseClaim(of *stream) {
	if s.overfiller == &of.response {
		if s.overfiller = nil; s.output.isOverfull() {
			s.output.headMemory, of.memory = of.memory, s.output.headMemory
		}
	}

	of.memory.Release()
}

// limitUnsent is called for a long response. Turns are fair only among the frames that we still hold, and
// the kernel would take megabytes, behind which every later response on the connection has to wait.
func (s *sender) limitUnsent() {
	if !s.unsentLimited {
		s.unsentLimited = true
		s.c.socket.LimitUnsent(maxUnsent)
	}
}

// takeTurns returns when the output is full, or no stream can send.
func (s *sender) takeTurns() {
	for passed := 0; passed < len(s.queue) && s.output.makeRoom(1) > 0; {
		s.next %= len(s.queue)
		r := s.queue[s.next]
		s.next++

		if passed++; s.takeTurn(r) {
			passed = 0
		}
	}
}

// takeTurn reports whether the response could do anything.
func (s *sender) takeTurn(r *response) bool {
	switch size := min(r.offer.size, r.window, s.window, maxFrameSize); {
	case r.offer.head.status != 0:
		s.sendHead(r)
	case size > 0:
		s.sendData(r, s.output.makeRoom(size))
	case r.offer.size > 0:
		return false
	}

	s.position = s.output.position()
	r.position = s.position

	// A head can overfill the output. Its stream then waits for another turn, so that its claim covers it.
	if s.output.isOverfull() {
		s.overfiller = r
	} else if r.offer.size == 0 {
		s.withdraw(r)
	}

	return true
}

func (s *sender) sendHead(r *response) {
	head := r.offer.head
	r.offer.head = responseHead{}
	r.headSent = head.status >= http.StatusOK

	isLast := r.headSent && r.remaining == 0
	if s.output.writeHead(r.stream.id, head, isLast); isLast {
		r.end()
	}
}

func (s *sender) sendData(r *response, size int64) {
	r.window -= size
	s.window -= size

	// A small frame is useful if it is all that the handler has, as in a stream of events.
	if size >= usefulSize || size == r.offer.size {
		s.c.patience.earn()
	}

	if r.remaining != message.UnknownLength {
		r.remaining -= size
	}

	if s.output.writeData(r.stream.id, &r.offer, int(size), r.remaining == 0); r.remaining == 0 {
		r.end()
	}
}

// flush sends all that can be sent. It leaves to the writer goroutine what does not go in one write.
func (s *sender) flush() {
	s.takeTurns()

	if s.trySend() {
		s.takeTurns()
	}

	if !s.writing && !s.broken && !s.output.isEmpty() {
		s.writing = true
		s.c.tasks.Go(s.write)
	}
}

// trySend reports whether the socket has taken the whole output.
func (s *sender) trySend() bool {
	if s.writing || s.broken {
		return false
	}

	emptied, err := s.output.trySend()
	s.noteError(err)

	return emptied
}

// write is the writer goroutine. The socket's stall timeout bounds each of its waits.
func (s *sender) write() {
	c := s.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	for !s.broken && !s.output.isEmpty() {
		s.noteError(s.output.drain(&c.mutex))
		s.takeTurns()
	}

	s.writing = false
	c.flush()
}

func (s *sender) noteError(err error) {
	if err != nil {
		s.broken = true
		s.c.end()

		for len(s.queue) > 0 {
			s.withdraw(s.queue[0])
		}
	}
}

func (s *sender) isBacklogged() bool {
	return s.writing && s.output.backlog > maxBacklog
}
