package front

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
)

// streamKey is the context key of the net.Conn that net/http was given.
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
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams:          maxStreams,
			MaxReadFrameSize:              tlsRecordSize,
			MaxReceiveBufferPerConnection: receiveWindow,
			MaxReceiveBufferPerStream:     receiveWindow,
		},
	}
}

func (s *Server) serveGeneral(writer http.ResponseWriter, source *http.Request) {
	s.handling.RLock()
	defer s.handling.RUnlock()

	stream := source.Context().Value(streamKey{}).(net.Conn)
	if s.stopped || source.ProtoMajor == 1 && stream.(*http1Conn).noteOverread() {
		panic(http.ErrAbortHandler)
	}

	s.counters.GeneralRequests.Add(1)

	owner := ownerOf(stream)

	if source.ProtoMajor == 2 {
		if refusal := s.admitStream(writer, source, owner); refusal != 0 {
			owner.refuseStream(writer, refusal)
			return
		}
	}

	responder := newGeneralResponder(writer, source, stream)
	defer responder.finish()

	ctx := source.Context()

	// net/http ends an HTTP/1 request's context at the client's FIN, but a client that has half-closed
	// still wants its response.
	if source.ProtoMajor == 1 {
		ctx = &owner.ctx
	}

	request, valid := convertRequest(source, owner)
	if !valid || source.ProtoMajor == 2 && (isMalformedStream(source) || !endsAsAnnounced(source, responder)) {
		responder.refuse(http.StatusBadRequest)
		return
	}

	if source.ContentLength != 0 {
		responder.body = newRequestBody(source, responder.control, owner)
		request.Body = responder.body
	}

	responder.mayRefuse = request.IsSafe()
	err := s.handler.Serve(ctx, request, responder)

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

// endsAsAnnounced waits for the end of an HTTP/2 stream that announces an empty body.
func endsAsAnnounced(source *http.Request, responder *generalResponder) bool {
	if source.ContentLength != 0 || source.Header["Content-Length"] == nil {
		return true
	}

	_, err := newRequestBody(source, responder.control, responder.owner).Read(nil)

	return err == io.EOF
}
