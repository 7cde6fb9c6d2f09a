package backend

import (
	"fmt"
	"io"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	"mse/pkg/proxy/internal/message"
)

// upload sends a request's body while the response is being read, because a server may answer before it
// has read the whole body.
type upload struct {
	body    io.Reader
	meter   meter
	ended   atomic.Bool // the client's body has been read to its end, or has failed
	outcome chan error

	requests requestFinder // only the sending goroutine may touch it until outcome is received
}

func startUpload(to *conn, request *Request, meter meter) *upload {
	u := &upload{body: request.Body, meter: meter, outcome: make(chan error, 1)}
	chunked := request.BodyLength == message.UnknownLength

	go func() {
		err := u.copy(to, chunked)
		to.startFirstByteTimeout()
		u.outcome <- err
	}()

	return u
}

func (u *upload) copy(to *conn, chunked bool) error {
	buffer := message.NewBuffer()
	defer buffer.Release()

	for {
		n, readError := u.body.Read(buffer[:])
		u.ended.Store(readError != nil)

		if readError != nil && readError != io.EOF {
			to.close()
			return fmt.Errorf("%w: %w", ErrRequestBody, readError)
		}

		u.requests.scan(buffer[:n])
		u.meter.requestBody(n)

		parts := net.Buffers{buffer[:n]}
		if chunked && n > 0 {
			parts = net.Buffers{append(strconv.AppendInt(nil, int64(n), 16), '\r', '\n'), buffer[:n], []byte("\r\n")}
		}

		if chunked && readError == io.EOF {
			parts = append(parts, []byte("0\r\n\r\n"))
		}

		if _, err := parts.WriteTo(to.stream); err != nil || readError == io.EOF {
			return err
		}
	}
}

// finish stops the upload if it is still running. It returns nil only if the whole body was sent.
func (u *upload) finish(to *conn) error {
	// The response can arrive before the sending goroutine has returned from its last write.
	const senderWait = 50 * time.Millisecond

	if u.ended.Load() {
		select {
		case err := <-u.outcome:
			return err
		case <-time.After(senderWait):
		}
	}

	to.close()

	if body, ok := u.body.(io.Closer); ok {
		body.Close()
	}

	<-u.outcome

	return net.ErrClosed
}
