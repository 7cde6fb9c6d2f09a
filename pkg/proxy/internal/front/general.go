package front

import (
	"context"
	"log/slog"
	"net"
	"net/http"
)

// streamKey is the context key of the http1Conn that net/http was given.
type streamKey struct{}

func (s *Server) newGeneralServer() *http.Server {
	return &http.Server{
		Handler:                      http.HandlerFunc(s.serveGeneral),
		DisableGeneralOptionsHandler: true,
		MaxHeaderBytes:               s.limits.MaxHeaderSize,
		ReadHeaderTimeout:            s.limits.HeaderTimeout,
		IdleTimeout:                  s.limits.IdleTimeout,
		ErrorLog:                     slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
		ConnState:                    trackHandoff,
		BaseContext:                  func(net.Listener) context.Context { return s.ctx },
		ConnContext: func(ctx context.Context, stream net.Conn) context.Context {
			return context.WithValue(ctx, streamKey{}, stream)
		},
	}
}

func (s *Server) serveGeneral(writer http.ResponseWriter, source *http.Request) {
	s.handling.RLock()
	defer s.handling.RUnlock()

	stream := source.Context().Value(streamKey{}).(*http1Conn)
	if s.stopped || stream.noteOverread() {
		panic(http.ErrAbortHandler)
	}

	s.counters.GeneralRequests.Add(1)

	owner := stream.owner
	responder := newGeneralResponder(writer, source, stream)
	defer responder.finish()

	request, valid := convertRequest(source, owner)
	if !valid {
		s.countRefusal(http.StatusBadRequest)
		responder.refuse(http.StatusBadRequest)

		return
	}

	if source.ContentLength != 0 {
		responder.body = newRequestBody(source, responder.control, owner)
		request.Body = responder.body
	}

	responder.mayRefuse = request.IsSafe()

	// net/http ends the request's context at the client's FIN, but a client that has half-closed still
	// wants its response.
	err := s.handler.Serve(&owner.ctx, request, responder)

	switch {
	case responder.refused:
		s.noteOverload()
		responder.refuse(http.StatusServiceUnavailable)
	case err != nil:
		if responder.endsAtClose {
			responder.http1.cut = true
		}

		panic(http.ErrAbortHandler)
	case responder.endsAtClose:
		owner.resetAtClose(false)
	}
}
