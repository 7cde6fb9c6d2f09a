package h2

import (
	"io"
	"net"
	"net/http"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

// largeWindow is the window of an upload that is being read, if there is memory for it.
const largeWindow = 256 << 10

// upload is a request's body. The stream's window bounds its buffer. The exported methods are for the
// handler, and the others need the connection's mutex.
type upload struct {
	stream   *stream
	declared int64 // the Content-Length, or message.UnknownLength
	received int64

	buffer []byte // buffer[start:] has arrived and not been read
	start  int

	capacity int64 // the most that can be in the buffer or on its way
	window   int64 // what the client may still send

	begun    bool // the handler has asked for the body
	waiting  bool
	progress socket.Progress
	err      error
}

func newUpload(s *stream) *upload {
	return &upload{stream: s, declared: s.request.BodyLength, capacity: initialWindow, window: initialWindow}
}

// bufferFor returns the most that a body can occupy under a window.
func bufferFor(length, window int64) int64 {
	if length == message.UnknownLength {
		return window
	}

	return min(length, window)
}

// receive takes a DATA frame. Its errors are stream errors.
func (u *upload) receive(frame *http2.DataFrame) error {
	s, data := u.stream, frame.Data()

	if u.window -= int64(frame.Length); u.window < 0 {
		return streamError(s.id, http2.ErrCodeFlowControl)
	}

	if u.received += int64(len(data)); u.declared != message.UnknownLength && u.received > u.declared {
		return streamError(s.id, http2.ErrCodeProtocol)
	}

	if len(data) > 0 && u.err == nil {
		u.store(data)
		s.changed.Broadcast()
	}

	if len(data) >= usefulSize && u.err == nil {
		s.c.patience.earn()
	}

	if frame.StreamEnded() {
		return u.end()
	}

	// Padding uses up the window too.
	u.reopenWindow()

	return nil
}

func (u *upload) store(data []byte) {
	if len(u.buffer)+len(data) > cap(u.buffer) {
		unread, space := u.buffer[u.start:], u.buffer[:0]

		// Moving the unread bytes to the front is worth it only if that frees much of the buffer.
		wanted := min(int64(2*(len(unread)+len(data))), bufferFor(u.declared, u.capacity))
		if wanted > int64(cap(space)) {
			space = make([]byte, 0, min(max(wanted, 2*int64(cap(space))), bufferFor(u.declared, u.capacity)))
		}

		u.buffer, u.start = append(space, unread...), 0
	}

	u.buffer = append(u.buffer, data...)
}

// end is called at END_STREAM.
func (u *upload) end() error {
	s := u.stream
	if u.declared != message.UnknownLength && u.received != u.declared {
		return streamError(s.id, http2.ErrCodeProtocol)
	}

	s.requestEnded = true
	s.closeIfDone()
	s.changed.Broadcast()

	return nil
}

// reopenWindow gives the client the free part of the buffer, once that is worth a frame.
func (u *upload) reopenWindow() (reopened bool) {
	s, free := u.stream, u.capacity-u.window-int64(u.unread())
	if free < u.capacity/4 || s.requestEnded || u.err != nil {
		return false
	}

	u.window += free
	s.c.sender.output.writeWindowUpdate(s.id, uint32(free))

	return true
}

func (u *upload) unread() int {
	return len(u.buffer) - u.start
}

// Read holds back the last bytes of a body of known length until the stream has ended. If more bytes
// follow, the request is malformed, and a backend must not have received it as complete.
func (u *upload) Read(into []byte) (int, error) {
	s := u.stream
	s.c.mutex.Lock()
	defer s.c.mutex.Unlock()

	if !u.begun && u.err == nil {
		u.begin()
	}

	u.progress = socket.Progress{}

	for u.err == nil && !s.requestEnded && (u.unread() == 0 || u.received == u.declared) {
		u.waiting = true
		s.awaitClient()
		u.waiting = false
	}

	if u.err != nil {
		return 0, u.err
	}

	n := copy(into, u.buffer[u.start:])
	u.start += n

	if u.reopenWindow() {
		s.c.flush()
	}

	if s.requestEnded && u.unread() == 0 {
		return n, io.EOF
	}

	return n, nil
}

// begin asks the client for the body.
func (u *upload) begin() {
	s := u.stream
	if u.begun = true; s.requestEnded {
		return
	}

	if s.request.expectsContinue && !s.response.headSent {
		s.c.sender.output.writeHead(s.id, responseHead{status: http.StatusContinue, length: message.UnknownLength}, false)
	}

	if more := bufferFor(u.declared, largeWindow) - initialWindow; more > 0 && s.memory.Add(budget.Lasting, more) {
		u.capacity = largeWindow
	}

	u.reopenWindow()
	s.c.flush()
}

// awaitEnd waits for the end of a body that was announced as empty. It takes the connection's mutex.
func (u *upload) awaitEnd() error {
	if _, err := u.Read(nil); err != io.EOF {
		return err
	}

	return nil
}

// Close interrupts a Read.
func (u *upload) Close() error {
	u.stream.c.mutex.Lock()
	defer u.stream.c.mutex.Unlock()

	u.stop(net.ErrClosed)

	return nil
}

// stop makes reads fail, and drops what has arrived and what will.
func (u *upload) stop(cause error) {
	if u.err == nil {
		u.err, u.buffer, u.start = cause, nil, 0
		u.stream.changed.Broadcast()
	}
}
