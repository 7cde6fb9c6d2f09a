package front

import (
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

// requestBody is a body that a client must keep sending.
type requestBody struct {
	source  io.Reader
	control *http.ResponseController
	timeout time.Duration

	mutex sync.Mutex
	state error // io.EOF, or why it cannot be read
}

func newRequestBody(source io.Reader, control *http.ResponseController, timeout time.Duration) *requestBody {
	// This bounds net/http's own reading of a body that nobody wanted.
	control.SetReadDeadline(time.Now().Add(timeout))

	return &requestBody{source: source, control: control, timeout: timeout}
}

func (b *requestBody) Read(into []byte) (int, error) {
	if err := b.setDeadline(time.Now().Add(b.timeout), nil); err != nil {
		return 0, err
	}

	n, err := b.source.Read(into)
	if err != nil {
		b.mutex.Lock()
		b.state = err
		b.mutex.Unlock()
	}

	return n, err
}

// Close interrupts a Read.
func (b *requestBody) Close() error {
	b.setDeadline(time.Now(), net.ErrClosed)
	return nil
}

// setDeadline changes the deadline and the state, unless reading has ended.
func (b *requestBody) setDeadline(deadline time.Time, state error) error {
	b.mutex.Lock()
	defer b.mutex.Unlock()

	if b.state == nil {
		b.control.SetReadDeadline(deadline)
		b.state = state
	}

	return b.state
}

func (b *requestBody) isFinished() bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()

	return b.state == io.EOF
}
