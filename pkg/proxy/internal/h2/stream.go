package h2

import (
	"errors"
	"runtime/debug"
	"sync"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/budget"
)

var (
	errStreamReset     = errors.New("the client has reset the stream")
	errConnectionEnded = errors.New("the connection has ended")
	errPanic           = errors.New("the handler panicked")
)

// stream is one request and its response. Except for serve and WillWait, its methods
// need the connection's mutex.
type stream struct {
	c      *connection
	id     uint32
	memory budget.Claim
	ctx    streamContext

	request  request
	upload   *upload // nil if the head ended the request
	response response

	requestEnded bool
	err          error     // why the stream was aborted
	changed      sync.Cond // wakes the goroutines that send the response and read the body
}

// serve runs the handler. It reports whether the calling goroutine is still the connection's reader.
func (s *stream) serve() (reading bool) {
	err := s.runHandler()

	c := s.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	s.finish(err)

	if c.inline != s {
		s.ctx.end()
		c.flush()

		return false
	}

	if c.inline = nil; s.err == nil {
		c.keepForReuse(s)
	}

	return true
}

func (s *stream) runHandler() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.c.Logger.Error("panic while serving a client", "cause", cause, "stack", string(debug.Stack()))
			err = errPanic
		}
	}()

	if s.upload != nil && s.request.BodyLength != 0 {
		s.request.Body = s.upload
	} else if s.upload != nil {
		// The request is malformed if content follows, and must then not reach a backend.
		if err := s.upload.awaitEnd(); err != nil {
			return err
		}
	}

	return s.c.Handler.Serve(&s.ctx, &s.request.Request, &s.response)
}

// finish closes the stream after its handler, and releases what it held.
func (s *stream) finish(handlerErr error) {
	c := s.c

	switch {
	case s.err != nil:
	case !s.response.complete(handlerErr):
		c.reset(s.id, http2.ErrCodeInternal)
	case !s.requestEnded:
		// The client can stop sending a body that nobody will read (RFC 9113, 8.1).
		c.reset(s.id, http2.ErrCodeNo)
	}

	if s.upload != nil {
		s.upload.stop(errStreamReset)
	}

	c.sender.releaseClaim(s)
	c.Memory.EndRequest(c.stripe)
	c.handlers--
}

// closeIfDone frees the stream's place as soon as the client may count it as closed.
func (s *stream) closeIfDone() {
	if s.requestEnded && s.response.ended {
		delete(s.c.streams.open, s.id)
	}
}

// abort closes the stream, and makes its handler's calls fail.
func (s *stream) abort(cause error) {
	s.err = cause
	delete(s.c.streams.open, s.id)
	s.c.sender.withdraw(&s.response)

	if s.upload != nil {
		s.upload.stop(cause)
	}

	s.ctx.end()
	s.changed.Broadcast()
}

// WillWait makes a stream a message.Waiter.
func (s *stream) WillWait() {
	s.c.mutex.Lock()
	defer s.c.mutex.Unlock()

	s.detach()
}

// detach has a new goroutine take over the reading, if the stream's handler runs on the reading goroutine.
func (s *stream) detach() {
	if c := s.c; c.inline == s {
		c.inline = nil
		c.tasks.Go(c.reader.run)
	}
}

// awaitClient waits until the stream's state may have changed. The stall timeout bounds the wait.
func (s *stream) awaitClient() {
	s.detach()
	s.c.timeouts.watchStalls()
	s.changed.Wait()
}
