package front

import (
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

// requestBody reads a request's body, and fails if the client stalls.
type requestBody struct {
	source   io.Reader
	control  *http.ResponseController
	watchdog watchdog

	mutex sync.Mutex
	state error // nil while it can be read; then io.EOF or the failure
}

func newRequestBody(source *http.Request, control *http.ResponseController, owner *connection) *requestBody {
	b := &requestBody{source: source.Body, control: control}
	b.watchdog = watchdog{timeout: owner.server.limits.StallTimeout, count: owner.socket.Received, interrupt: b.interrupt}

	return b
}

func (b *requestBody) Read(into []byte) (int, error) {
	if err := b.end(nil); err != nil {
		return 0, err
	}

	b.watchdog.start()
	n, err := b.source.Read(into)
	b.watchdog.stop()

	if err != nil {
		b.end(err)
	}

	return n, err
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
