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

// upload sends a request's body beside the reading of the response, as a
// server may answer before it has read all.
type upload struct {
	body    io.Reader
	ended   atomic.Bool // no more is to come from the client
	outcome chan error

	requests requestFinder // belongs to the sender until the outcome is known
}

func startUpload(to *link, request *Request) *upload {
	u := &upload{body: request.Body, outcome: make(chan error, 1)}
	chunked := request.BodyLength == message.UnknownLength

	go func() {
		err := u.copy(to, chunked)
		to.awaitHead()
		u.outcome <- err
	}()

	return u
}

func (u *upload) copy(to *link, chunked bool) error {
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

// finish ends the upload if it still runs, and returns nil only if it was whole.
func (u *upload) finish(to *link) error {
	// A server can answer the last byte before the sender has noted that it left.
	const patience = 50 * time.Millisecond

	if u.ended.Load() {
		select {
		case err := <-u.outcome:
			return err
		case <-time.After(patience):
		}
	}

	to.close()

	if body, ok := u.body.(io.Closer); ok {
		body.Close()
	}

	<-u.outcome

	return net.ErrClosed
}
