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

// roundTrip fills in the response and gives it the connection, or closes the connection.
func (l *link) roundTrip(ctx context.Context, request *Request, response *Response) error {
	response.link, response.unwatch = l, context.AfterFunc(ctx, l.close)
	response.Sent = time.Now()

	err := l.send(request, response)
	if err == nil {
		err = l.receive(request, response)
	}

	if err != nil {
		response.reusable = false
		if cause := response.release(); errors.Is(cause, ErrRequestBody) {
			return cause
		}

		return cmp.Or(ctx.Err(), err)
	}

	l.readTimeout = l.server.settings.BetweenBytesTimeout

	return nil
}

func (l *link) send(request *Request, response *Response) error {
	l.readTimeout = 0
	l.head = l.appendHead(l.head[:0], request)

	if request.Body == nil {
		l.awaitHead()
	}

	err := l.writeHead(request.Body == nil)
	if cap(l.head) > readBufferSize {
		l.head = nil
	}

	if err != nil {
		return fmt.Errorf("%w: %w", errNoResponse, err)
	}

	if request.Body != nil {
		l.socket.SetReadDeadline(time.Time{})
		response.upload = startUpload(l, request)
	}

	return nil
}

// writeHead sends the request's head. Where the response comes next, it also waits
// for that, which saves the read that would find nothing yet.
func (l *link) writeHead(await bool) error {
	rest := l.head

	if await && !l.isSecure() {
		tried := false

		// A failure is met again by the write below, or by the read of the response.
		_ = l.socket.Raw.Read(func(fd uintptr) bool {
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

	_, err := l.stream.Write(rest)

	return err
}

// awaitHead starts the time within which the response must begin.
func (l *link) awaitHead() {
	l.socket.SetReadDeadline(time.Now().Add(l.server.settings.FirstByteTimeout))
}

func (l *link) appendHead(head []byte, request *Request) []byte {
	head = append(append(head, request.Method...), ' ')
	if request.Target != "*" {
		head = append(head, l.server.prefix...)
	}

	head = append(append(head, request.Target...), " HTTP/1.1\r\n"...)
	head = message.AppendField(head, "Host", l.server.hostFor(request.Host))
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

func (l *link) receive(request *Request, response *Response) error {
	if _, err := l.reader.Peek(1); err != nil {
		return fmt.Errorf("%w: %w", errNoResponse, err)
	}

	// Whether an interim response had framing, and so perhaps a body.
	suspect := false

	for range maxInterimResponses {
		if err := response.readHead(l.reader); err != nil {
			return err
		}

		if response.Status >= http.StatusOK || response.Status == http.StatusSwitchingProtocols {
			response.Received = time.Now()
			response.reusable = response.reusable && !suspect
			response.restrictReuse(request)

			if err := response.frame(request); err != nil {
				return err
			}

			return response.coverBody(request)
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
