package front

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

var errExcessBody = errors.New("the body is longer than its Content-Length")

// requestBody reads a request's body, and fails if the client stalls.
type requestBody struct {
	source   io.Reader
	control  *http.ResponseController
	watchdog watchdog
	left     int64 // unread bytes of an HTTP/2 body of known length; otherwise negative

	mutex sync.Mutex
	state error // nil while it can be read; then io.EOF or the failure
}

func newRequestBody(source *http.Request, control *http.ResponseController, owner *connection) *requestBody {
	b := &requestBody{source: source.Body, control: control, left: -1}
	b.watchdog = watchdog{timeout: owner.server.limits.StallTimeout, count: owner.socket.Received, step: 1, interrupt: b.interrupt}

	if source.ProtoMajor == 2 {
		b.left, b.watchdog.step = source.ContentLength, http2Step
	}

	return b
}

func (b *requestBody) Read(into []byte) (int, error) {
	if err := b.end(nil); err != nil {
		return 0, err
	}

	b.watchdog.start()
	n, err := b.read(into)
	b.watchdog.stop()

	if err != nil {
		b.end(err)
	}

	return n, err
}

// read holds back the last bytes of an HTTP/2 body until the stream has ended. If more bytes follow than
// Content-Length announced, the request is malformed, and a backend must not receive it as complete.
func (b *requestBody) read(into []byte) (n int, err error) {
	if b.left != 0 {
		n, err = b.source.Read(into)
		b.left -= int64(n)
	}

	if b.left != 0 || err != nil {
		return n, err
	}

	if _, err = io.ReadFull(b.source, make([]byte, 1)); err == io.EOF {
		return n, err
	}

	return 0, errors.Join(errExcessBody, err)
}

// Close interrupts a Read.
func (b *requestBody) Close() error {
	b.mutex.Lock()
	defer b.mutex.Unlock()

	if b.state == nil {
		b.state = net.ErrClosed
		b.interrupt()
	}

	return nil
}

func (b *requestBody) interrupt() {
	b.control.SetReadDeadline(time.Now().Add(-time.Second))
}

// end records why reading has ended, unless a reason is recorded already, and returns the recorded reason.
// end(nil) only reads it.
func (b *requestBody) end(state error) error {
	b.mutex.Lock()
	defer b.mutex.Unlock()

	if b.state == nil {
		b.state = state
	}

	return b.state
}

func (b *requestBody) isFinished() bool {
	return b.end(nil) == io.EOF
}
