package h2

import (
	"bufio"
	"errors"
	"io"
	"runtime/debug"

	"golang.org/x/net/http2"
)

const (
	inputSize = 4 << 10

	// connectionWindow is given back as DATA arrives, so that an upload which nobody reads holds up no other.
	// The windows of the streams bound the memory.
	connectionWindow = 1 << 20
)

// farewell is the payload of the ping that follows the first GOAWAY.
var farewell = [8]byte{'f', 'a', 'r', 'e', 'w', 'e', 'l', 'l'}

// reader reads a connection's frames and acts on them. It belongs to one goroutine at a time.
type reader struct {
	c      *connection
	source io.Reader
	input  *bufio.Reader
	framer *http2.Framer
	heads  headDecoder

	sawPreface  bool
	sawSettings bool
	inputFailed bool
	arriving    http2.FrameHeader // of the frame whose payload is being read; otherwise zero
	unreturned  uint32            // how much of the connection's window has been used

	faulty bool // there was a connection error; guarded by the connection's mutex
}

func (r *reader) init(c *connection, source io.Reader) {
	r.c, r.source = c, source
	r.input = bufio.NewReaderSize(r, inputSize)
	r.heads.init(c.Config)

	r.framer = http2.NewFramer(nil, r.input)
	r.framer.SetMaxReadFrameSize(maxFrameSize)
	r.framer.SetReuseFrames()
}

// Read refills r.input. All the input so far has been used, so this is the time to send the answers.
func (r *reader) Read(into []byte) (int, error) {
	r.beforeRead()

	n, err := r.source.Read(into)
	r.inputFailed = err != nil

	return n, err
}

func (r *reader) beforeRead() {
	c := r.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.flush()
	c.timeouts.awaitInput(r.arriving, !r.sawSettings || r.heads.isUnfinished())
}

// run returns when the connection has ended, or when another goroutine has taken over.
func (r *reader) run() {
	defer r.recoverPanic()

	for {
		frame, err := r.readFrame()

		switch s, open := r.process(frame, err); {
		case !open:
			return
		case s != nil && !s.serve():
			return
		}
	}
}

// recoverPanic keeps a bug from ending more than one connection.
func (r *reader) recoverPanic() {
	if cause := recover(); cause != nil {
		r.c.Logger.Error("panic while serving a client", "cause", cause, "stack", string(debug.Stack()))

		r.c.mutex.Lock()
		defer r.c.mutex.Unlock()

		r.c.end()
	}
}

func (r *reader) readFrame() (http2.Frame, error) {
	if !r.sawPreface {
		preface, err := r.input.Peek(len(http2.ClientPreface))
		if err != nil || string(preface) != http2.ClientPreface {
			return nil, http2.ConnectionError(http2.ErrCodeProtocol)
		}

		r.input.Discard(len(preface))
		r.sawPreface = true
	}

	header, err := r.framer.ReadFrameHeader()
	if err != nil {
		return nil, err
	}

	r.arriving = header
	frame, err := r.framer.ReadFrameForHeader(header)
	r.arriving = http2.FrameHeader{}

	// A header block that is not decoded leaves the header table wrong for every later stream.
	if _, ofStream := err.(http2.StreamError); ofStream && header.Type == http2.FrameHeaders {
		err = http2.ConnectionError(http2.ErrCodeProtocol)
	}

	return frame, err
}

// process acts on the result of a read. It may return a stream for the caller to serve.
func (r *reader) process(frame http2.Frame, err error) (s *stream, open bool) {
	c := r.c
	c.mutex.Lock()
	defer c.mutex.Unlock()

	if c.phase == ended || err != nil && r.inputFailed {
		c.end()
		c.sender.flush()

		return nil, false
	}

	if err == nil {
		s, err = r.dispatch(frame)
	}

	if err != nil {
		r.handleError(err)
	}

	if c.patience.isExhausted() || c.sender.isBacklogged() {
		c.fail(http2.ErrCodeEnhanceYourCalm)
	}

	// A stream that has been admitted must be served, so that it releases what it holds.
	return s, s != nil || c.phase != ended
}

func (r *reader) handleError(err error) {
	c := r.c

	if fault, ok := errors.AsType[http2.StreamError](err); ok {
		// RST_STREAM must not name a stream that was never opened.
		if c.streams.isIdle(fault.StreamID) {
			c.fail(fault.Code)
			return
		}

		c.patience.spend(1)
		c.reset(fault.StreamID, fault.Code)

		return
	}

	if fault, ok := errors.AsType[http2.ConnectionError](err); ok {
		c.fail(http2.ErrCode(fault))
		return
	}

	// The Framer's other errors are for a frame that is too long, or too short for its flags.
	c.fail(http2.ErrCodeFrameSize)
}

func (r *reader) dispatch(frame http2.Frame) (*stream, error) {
	if settings, ok := frame.(*http2.SettingsFrame); !r.sawSettings && (!ok || settings.IsAck()) {
		return nil, http2.ConnectionError(http2.ErrCodeProtocol)
	}

	switch frame := frame.(type) {
	case *http2.HeadersFrame:
		r.heads.begin(frame)
		return r.onFragment(frame.HeaderBlockFragment(), frame.HeadersEnded())
	case *http2.ContinuationFrame:
		r.c.patience.spend(1)
		return r.onFragment(frame.HeaderBlockFragment(), frame.HeadersEnded())
	case *http2.DataFrame:
		return nil, r.onData(frame)
	case *http2.WindowUpdateFrame:
		return nil, r.onWindowUpdate(frame)
	default:
		r.c.patience.spend(1)
		return nil, r.onControl(frame)
	}
}

// onControl handles the frames that bring no request forward. Frames of unknown types are ignored.
func (r *reader) onControl(frame http2.Frame) error {
	c := r.c

	switch frame := frame.(type) {
	case *http2.SettingsFrame:
		return r.onSettings(frame)
	case *http2.PingFrame:
		if !frame.IsAck() {
			c.sender.output.writePing(true, frame.Data)
		} else if frame.Data == farewell && c.phase == warned {
			c.finish()
		}
	case *http2.RSTStreamFrame:
		if c.streams.isIdle(frame.StreamID) {
			return http2.ConnectionError(http2.ErrCodeProtocol)
		}

		if s := c.streams.open[frame.StreamID]; s != nil {
			s.abort(errStreamReset)
		}
	case *http2.PriorityFrame:
		if frame.StreamDep == frame.StreamID {
			return streamError(frame.StreamID, http2.ErrCodeProtocol)
		}
	case *http2.GoAwayFrame:
		c.warn()
	case *http2.PushPromiseFrame:
		return http2.ConnectionError(http2.ErrCodeProtocol)
	}

	return nil
}

func (r *reader) onSettings(frame *http2.SettingsFrame) error {
	if frame.IsAck() {
		return nil
	}

	if !r.sawSettings {
		r.sawSettings = true
		r.c.timeouts.endHead()
	}

	// Each setting may touch every stream, so a long list counts as many frames.
	const settingsPerFrame = 8

	r.c.patience.spend(frame.NumSettings() / settingsPerFrame)

	sender := &r.c.sender

	err := frame.ForeachSetting(func(setting http2.Setting) error {
		switch err := setting.Valid(); {
		case err != nil:
			return err
		case setting.ID == http2.SettingInitialWindowSize:
			return sender.setInitialWindow(int64(setting.Val))
		case setting.ID == http2.SettingHeaderTableSize:
			sender.output.heads.setTableSize(setting.Val)
		}

		return nil
	})
	if err == nil {
		sender.output.writeSettingsAck()
	}

	return err
}

func (r *reader) onWindowUpdate(frame *http2.WindowUpdateFrame) error {
	c, id, increment := r.c, frame.StreamID, int64(frame.Increment)

	if increment < usefulSize {
		c.patience.spend(1)
	}

	switch s := c.streams.open[id]; {
	case id == 0:
		if c.sender.window += increment; c.sender.window > maxWindow {
			return http2.ConnectionError(http2.ErrCodeFlowControl)
		}
	case s != nil:
		if s.response.window += increment; s.response.window > maxWindow {
			return streamError(id, http2.ErrCodeFlowControl)
		}
	case c.streams.isIdle(id):
		return http2.ConnectionError(http2.ErrCodeProtocol)
	}

	return nil
}

func (r *reader) onData(frame *http2.DataFrame) error {
	c, id := r.c, frame.StreamID

	if r.unreturned += frame.Length; r.unreturned >= connectionWindow/4 {
		c.sender.output.writeWindowUpdate(0, r.unreturned)
		r.unreturned = 0
	}

	if len(frame.Data()) == 0 {
		c.patience.spend(1)
	}

	switch s := c.streams.open[id]; {
	case s != nil && !s.requestEnded:
		return s.upload.receive(frame)
	case c.streams.isIdle(id):
		return http2.ConnectionError(http2.ErrCodeProtocol)
	case s == nil && c.streams.isIgnored(id):
		return nil
	default:
		return streamError(id, http2.ErrCodeStreamClosed)
	}
}

// onFragment takes a part of a header block. A whole block is the head of a new stream, or trailers.
func (r *reader) onFragment(fragment []byte, isLast bool) (*stream, error) {
	c := r.c

	head, err := r.heads.add(fragment, isLast)
	if err == errNoMemoryForHead {
		c.owner.NoteOverload()
	}

	if head == nil {
		return nil, err
	}

	defer head.forget()

	c.timeouts.endHead()

	switch s := c.streams.open[head.id]; {
	case head.id%2 == 0:
		return nil, http2.ConnectionError(http2.ErrCodeProtocol)
	case s != nil && s.requestEnded:
		return nil, streamError(head.id, http2.ErrCodeStreamClosed)
	case s != nil && !head.isValidTrailer():
		return nil, streamError(head.id, http2.ErrCodeProtocol)
	case s != nil:
		return nil, s.upload.end()
	case c.streams.isIdle(head.id):
		return c.openStream(head)
	case c.streams.isIgnored(head.id):
		c.patience.spend(1)
		return nil, nil
	case head.id <= c.streams.lastSkipped:
		return nil, http2.ConnectionError(http2.ErrCodeProtocol)
	default:
		return nil, http2.ConnectionError(http2.ErrCodeStreamClosed)
	}
}

func streamError(id uint32, code http2.ErrCode) error {
	return http2.StreamError{StreamID: id, Code: code}
}
