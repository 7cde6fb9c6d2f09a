package front

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
)

const (
	maxStreams    = 128
	receiveWindow = 256 << 10 // of request bodies, for an HTTP/2 connection
)

// streamKey finds, in a request's context, the connection that net/http was given.
type streamKey struct{}

func (s *Server) newGeneralServer() *http.Server {
	return &http.Server{
		Handler:                      http.HandlerFunc(s.serveGeneral),
		DisableGeneralOptionsHandler: true,
		MaxHeaderBytes:               s.limits.MaxHeaderSize,
		ReadHeaderTimeout:            s.limits.HeaderTimeout,
		IdleTimeout:                  s.limits.IdleTimeout,
		ErrorLog:                     slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
		ConnState:                    followLoan,
		BaseContext:                  func(net.Listener) context.Context { return s.ctx },
		ConnContext: func(ctx context.Context, stream net.Conn) context.Context {
			return context.WithValue(ctx, streamKey{}, stream)
		},
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams:          maxStreams,
			MaxReadFrameSize:              tlsRecordSize,
			MaxReceiveBufferPerConnection: receiveWindow,
			MaxReceiveBufferPerStream:     receiveWindow,
			WriteByteTimeout:              s.limits.StallTimeout,
		},
	}
}

func (s *Server) serveGeneral(writer http.ResponseWriter, source *http.Request) {
	s.handling.RLock()
	defer s.handling.RUnlock()

	stream := source.Context().Value(streamKey{}).(net.Conn)
	if s.stopped || source.ProtoMajor == 1 && stream.(*loan).noteOverread() {
		panic(http.ErrAbortHandler)
	}

	s.counters.GeneralRequests.Add(1)

	responder := &generalResponder{server: s, writer: writer, control: http.NewResponseController(writer)}

	ctx := source.Context()

	if source.ProtoMajor == 1 {
		// A client that has shut its side may still want the response, as on the narrow path.
		ctx = s.ctx

		responder.loan = stream.(*loan)
		responder.cannotChunk = source.ProtoMinor == 0

		if source.ContentLength > 0 {
			responder.loan.bodyLeft = source.ContentLength
		}
	}

	defer responder.finish()

	request, valid := convertRequest(source, ownerOf(stream))
	if !valid {
		writer.Header().Set("Connection", "close")
		writer.Header().Set("Cache-Status", "mse")
		http.Error(writer, "400 Bad Request", http.StatusBadRequest)

		return
	}

	if source.ContentLength != 0 {
		responder.body = newRequestBody(source.Body, responder.control, s.limits.StallTimeout)
		request.Body = responder.body
	}

	if err := s.handler.Serve(ctx, request, responder); err != nil {
		if responder.endsAtClose {
			responder.loan.cut = true
		}

		panic(http.ErrAbortHandler)
	}

	if responder.endsAtClose {
		responder.loan.owner.resetAtClose(false)
	}
}

func convertRequest(source *http.Request, owner *connection) (*message.Request, bool) {
	request := &message.Request{
		Method:     source.Method,
		Scheme:     owner.scheme,
		Host:       source.Host,
		Target:     source.RequestURI,
		Protocol:   source.Proto,
		BodyLength: source.ContentLength,
		Peer:       owner.peer,
		Client:     owner.peer,
	}

	if source.URL.IsAbs() {
		request.Target = source.URL.RequestURI()
	}

	if request.Host == "" {
		request.Host = "localhost"
		if address, ok := owner.socket.LocalAddr().(*net.TCPAddr); ok {
			request.Host = address.String()
		}
	}

	for _, name := range slices.Sorted(maps.Keys(source.Header)) {
		for _, value := range source.Header[name] {
			request.Header.Add(name, message.TrimSpace(value))
		}
	}

	request.Header.Delete("Host", "Content-Length")

	// HTTP/2 can carry what would break an HTTP/1.1 request to a backend.
	validTarget := message.IsTarget(request.Target) ||
		request.Target == "*" && request.Method == http.MethodOptions || request.Method == http.MethodConnect

	return request, validTarget && httpguts.ValidHeaderFieldName(request.Method) && httpguts.ValidHostHeader(request.Host)
}
