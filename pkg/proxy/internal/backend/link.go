package backend

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"syscall"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

const (
	// readBufferSize lets a small response arrive whole with its head.
	readBufferSize = 8 << 10

	maxInterimResponses = 16
)

var errNoResponse = errors.New("the connection ended without a response")

// link is a connection to a server.
type link struct {
	server *server
	socket net.Conn
	stream net.Conn // the socket, or TLS over it
	raw    syscall.RawConn
	reader *bufio.Reader

	head        []byte        // of the request
	readTimeout time.Duration // for each read; 0 leaves the deadline alone
	idleSince   time.Time
}

func newLink(origin *server, plain, stream net.Conn) *link {
	l := &link{server: origin, socket: plain, stream: stream}
	l.raw, _ = plain.(syscall.Conn).SyscallConn()
	l.reader = bufio.NewReaderSize(l, readBufferSize)

	return l
}

func (l *link) Read(into []byte) (int, error) {
	if l.readTimeout > 0 {
		l.socket.SetReadDeadline(time.Now().Add(l.readTimeout))
	}

	if l.stream != l.socket || len(into) == 0 {
		return l.stream.Read(into)
	}

	var (
		count int
		cause error
	)

	err := l.raw.Read(func(fd uintptr) bool {
		count, cause = socket.Receive(int(fd), into)

		return cause != syscall.EAGAIN
	})

	switch {
	case err != nil:
		return 0, err
	case cause == nil && count == 0:
		return 0, io.EOF
	}

	return count, os.NewSyscallError("read", cause)
}

func (l *link) Write(data []byte) (int, error) {
	l.socket.SetWriteDeadline(time.Now().Add(l.server.settings.BetweenBytesTimeout))

	return l.stream.Write(data)
}

func (l *link) close() {
	l.socket.Close()
}

// isQuiet reports that an idle connection is open and has nothing to read.
// Stray bytes would be taken for the response to the next request, and cached.
func (l *link) isQuiet() bool {
	var cause error

	// TLS may hold some already, which it returns without asking the socket.
	if l.stream != l.socket {
		l.socket.SetReadDeadline(l.idleSince)

		if _, err := l.stream.Read(make([]byte, 1)); !IsTimeout(err) {
			return false
		}
	}

	err := l.raw.Control(func(fd uintptr) {
		var one [1]byte
		_, cause = socket.Receive(int(fd), one[:])
	})

	return err == nil && cause == syscall.EAGAIN
}

// roundTrip gives the connection to the response, or closes it.
func (l *link) roundTrip(ctx context.Context, request *Request) (*Response, error) {
	response := &Response{Backend: l.server.settings.ID, link: l, unwatch: context.AfterFunc(ctx, l.close)}
	response.Sent = time.Now()

	err := l.send(request, response)
	if err == nil {
		err = l.receive(request, response)
	}

	if err != nil {
		response.reusable = false
		if cause := response.release(); errors.Is(cause, ErrRequestBody) {
			return nil, cause
		}

		return nil, cmp.Or(ctx.Err(), err)
	}

	l.readTimeout = l.server.settings.BetweenBytesTimeout

	return response, nil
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

	if await && l.stream == l.socket {
		tried := false

		// A failure is met again by the write below, or by the read of the response.
		_ = l.raw.Read(func(fd uintptr) bool {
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

	_, err := l.Write(rest)

	return err
}

// waiting returns how many bytes of a plain connection the kernel has received.
func (l *link) waiting() (count int) {
	if l.stream == l.socket {
		_ = l.raw.Control(func(fd uintptr) { count = socket.Waiting(int(fd)) })
	}

	return count
}

func (l *link) awaitHead() error {
	return l.socket.SetReadDeadline(time.Now().Add(l.server.settings.FirstByteTimeout))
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
	if _, err := l.reader.Peek(1); IsTimeout(err) {
		return err
	} else if err != nil {
		return fmt.Errorf("%w: %w", errNoResponse, err)
	}

	for range maxInterimResponses {
		if err := response.readHead(l.reader); err != nil {
			return err
		}

		if response.Status >= http.StatusOK || response.Status == http.StatusSwitchingProtocols {
			response.Received = time.Now()
			return response.frame(request)
		}

		if request.Inform != nil && response.Status != http.StatusContinue {
			response.Header.DeleteHopByHop()
			response.Header.Delete("Content-Length")
			request.Inform(response.Status, response.Header)
		}
	}

	return errors.New("too many interim responses")
}
