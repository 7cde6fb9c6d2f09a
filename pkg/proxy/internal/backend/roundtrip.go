package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

const maxInterimResponses = 16

var errNoResponse = errors.New("no response")

// roundTrip sends the request and reads the head of the response, which then owns the connection. After an
// error the connection is closed.
func (c *conn) roundTrip(ctx context.Context, request *Request, response *Response) error {
	response.conn, response.unwatch = c, context.AfterFunc(ctx, c.close)
	response.Sent, c.timeouts = time.Now(), c.server.timeoutsFor(request)

	err := c.send(request, response)
	if err == nil {
		err = c.receive(request, response)
	}

	if err != nil {
		response.reusable = false
		if cause := response.release(); errors.Is(cause, ErrRequestBody) {
			return cause
		}

		return cmp.Or(ctx.Err(), err)
	}

	c.readTimeout = c.timeouts.BetweenBytes

	return nil
}

func (c *conn) send(request *Request, response *Response) error {
	c.readTimeout = 0
	c.head = c.appendHead(c.head[:0], request)
	response.meter.requestHead(len(c.head))

	if request.Body == nil {
		c.startFirstByteTimeout()
	}

	err := c.writeHead(request.Body == nil)
	if cap(c.head) > readBufferSize {
		c.head = nil
	}

	if err != nil {
		return fmt.Errorf("%w: %w", errNoResponse, err)
	}

	if request.Body != nil {
		c.socket.SetReadDeadline(time.Time{})
		response.upload, request.BodyUsed = startUpload(c, request, response.meter), true
	}

	return nil
}

// writeHead sends the request's head. With await it also waits until the socket is readable, which saves a
// first read that would only return EAGAIN.
func (c *conn) writeHead(await bool) error {
	rest := c.head

	if await && !c.isSecure() {
		tried := false

		// The error is ignored: the write below or the read of the response will get it again.
		_ = c.socket.Raw.Read(func(fd uintptr) bool {
			if tried {
				return true
			}

			sent, _ := socket.Send(int(fd), rest)
			tried, rest = true, rest[sent:]

			return len(rest) > 0
		})
	}

	if len(rest) == 0 {
		return nil
	}

	_, err := c.stream.Write(rest)

	return err
}

// startFirstByteTimeout sets the deadline for the head of the response.
func (c *conn) startFirstByteTimeout() {
	c.socket.SetReadDeadline(time.Now().Add(c.timeouts.FirstByte))
}

func (c *conn) appendHead(head []byte, request *Request) []byte {
	host, prefix := c.server.hostAndPrefix(request)

	head = append(append(head, request.Method...), ' ')
	if request.Target != "*" {
		head = append(head, prefix...)
	}

	head = append(append(head, request.Target...), " HTTP/1.1\r\n"...)
	head = message.AppendField(head, "Host", host)
	head = request.Header.AppendTo(head)

	switch {
	case request.Body != nil && request.BodyLength == message.UnknownLength:
		head = message.AppendField(head, "Transfer-Encoding", "chunked")
	case request.Body != nil:
		head = message.AppendField(head, "Content-Length", strconv.FormatInt(request.BodyLength, 10))
	case request.Method == http.MethodPost || request.Method == http.MethodPut || request.Method == http.MethodPatch:
		head = message.AppendField(head, "Content-Length", "0")
	}

	return append(head, '\r', '\n')
}

// receive reads up to the head of the final response, and passes interim responses to request.Inform.
func (c *conn) receive(request *Request, response *Response) error {
	if _, err := c.reader.Peek(1); err != nil {
		return fmt.Errorf("%w: %w", errNoResponse, err)
	}

	// An interim response that announces a body may send one, so its connection is not reused.
	suspect := false

	for range maxInterimResponses {
		if err := response.readHead(c.reader); err != nil {
			return err
		}

		if response.Status >= http.StatusOK || response.Status == http.StatusSwitchingProtocols {
			response.Received = time.Now()
			response.reusable = response.reusable && !suspect
			response.restrictReuse(request)
			response.meter.response(response)

			if err := response.frame(request); err != nil {
				return err
			}

			return response.claimBodyBuffer(request)
		}

		suspect = suspect || announcesBody(response.Header)

		if request.Inform != nil && response.Status != http.StatusContinue {
			response.Header.DeleteHopByHop()
			response.Header.Delete("Content-Length")
			request.Inform(response.Status, response.Header)
		}
	}

	return errors.New("too many interim responses")
}
