package relay

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

const acceptPause = 50 * time.Millisecond

// ErrMoved is the error of Cache.SendBody in a process that has released its devices. The caller
// then asks again, and reaches whichever process has the devices next.
var ErrMoved = errors.New("the cache has moved to another process")

// Cache is what a Server answers from.
type Cache interface {
	message.Handler

	// Invalidate returns the number of purged objects, once the invalidation is durable.
	Invalidate(Invalidation) (int, error)

	// SendBody calls send with each batch of the body's bytes.
	SendBody(ctx context.Context, query *BodyQuery, send func([][]byte) error) error
}

// Server answers the calls of earlier processes.
type Server struct {
	cache    Cache
	memory   *budget.Budget
	logger   *slog.Logger
	listener net.Listener

	ctx     context.Context // ends when a shutdown has run out of time
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Serve accepts calls in the background until Shutdown, which closes the listener.
func Serve(listener net.Listener, cache Cache, memory *budget.Budget, logger *slog.Logger) *Server {
	s := &Server{cache: cache, memory: memory, logger: logger, listener: listener}
	s.ctx, s.cancel = context.WithCancel(context.Background())

	s.running.Go(func() {
		for {
			switch connection, err := listener.Accept(); {
			case err == nil:
				s.running.Go(func() { s.answer(newLink(connection)) })
			case errors.Is(err, net.ErrClosed):
				return
			default:
				logger.Warn("cannot accept a call from the previous process", "error", err)
				time.Sleep(acceptPause)
			}
		}
	})

	return s
}

// Shutdown stops accepting, and lets the calls in progress finish. When ctx ends it cuts them off.
func (s *Server) Shutdown(ctx context.Context) {
	s.listener.Close()

	defer s.cancel()
	defer context.AfterFunc(ctx, s.cancel)()

	s.running.Wait()
}

func (s *Server) answer(l *link) {
	defer func() {
		if cause := recover(); cause != nil {
			s.logger.Error("panic while serving the previous process", "cause", cause, "stack", string(debug.Stack()))
		}
	}()

	defer l.Close()
	defer context.AfterFunc(s.ctx, func() { l.Close() })()

	var opening call

	switch err := l.decoder.Decode(&opening); {
	case err != nil:
	case opening.Request != nil:
		l.finish(0, s.serveRequest(l, opening.Request))
	case opening.Invalidation != nil:
		l.finish(s.cache.Invalidate(*opening.Invalidation))
	case opening.Body != nil:
		if err := s.cache.SendBody(s.ctx, opening.Body, l.sendData); errors.Is(err, ErrMoved) {
			_ = send(l, frame{Kind: movedFrame}) // if this fails, the caller has left
		} else {
			l.finish(0, err)
		}
	}
}

func (s *Server) serveRequest(l *link, head *requestHead) error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()

	request := &message.Request{
		Method: head.Method, Scheme: head.Scheme, Host: head.Host, Target: head.Target, Protocol: head.Protocol,
		Header: head.Header, BodyLength: head.BodyLength,
		Peer: head.Peer, Client: head.Peer, Relayed: head.Relayed, Socket: head, Budget: s.memory,
	}

	body, upload := io.Pipe()
	defer body.Close()

	if head.HasBody {
		request.Body = body
	}

	r := &responder{link: l, upgraded: make(chan bool, 1)}

	s.running.Go(func() {
		upgraded := receiveUpload(l, upload)
		if r.upgraded <- upgraded; !upgraded {
			cancel()
		}
	})

	return s.cache.Serve(ctx, request, r)
}

// receiveUpload passes on a request's body, and then waits until the caller hangs up or agrees to
// switch protocols. It reports which of the two happened.
func receiveUpload(l *link, upload *io.PipeWriter) (upgraded bool) {
	defer upload.CloseWithError(errBroken)

	for {
		received, err := l.receive()

		switch {
		case err != nil:
			return false
		case received.Kind == upgradeFrame:
			return true
		case received.Kind == dataFrame:
			_, _ = upload.Write(received.Data) // it fails if the handler does not want the rest
		case received.Kind == endFrame:
			upload.Close()
		default:
			upload.CloseWithError(errors.New(received.Error))
		}
	}
}

// responder sends a response as frames. A failed write shows at the next Send, or as the end of the context.
type responder struct {
	link     *link
	style    message.Style
	upgraded chan bool // gets the result of receiveUpload
}

func (r *responder) SetStyle(style message.Style) { r.style = style }

func (r *responder) Inform(status int, header message.Header) {
	_ = send(r.link, frame{Kind: informFrame, Status: status, Header: header})
}

func (r *responder) Begin(status int, header message.Header, length int64) {
	_ = r.link.encoder.Encode(frame{Kind: beginFrame, Status: status, Header: header, Length: length, Style: r.style})
}

func (r *responder) Send(pieces [][]byte) error { return r.link.sendData(pieces) }

func (r *responder) Upgrade(header message.Header) (net.Conn, error) {
	if send(r.link, frame{Kind: upgradeFrame, Header: header}) != nil || !<-r.upgraded {
		return nil, errBroken
	}

	// No frame may follow the tunnel's bytes.
	r.link.output.Reset(io.Discard)

	return r.link, nil
}
