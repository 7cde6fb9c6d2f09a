package admin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"mse/internal/unixsocket"
	"mse/pkg/conf"
)

const (
	maxConnections = 128
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	idleTimeout    = 30 * time.Second
	answerTimeout  = 30 * time.Second // for the metrics address only, because an admin request such as reset may take long
	closeTimeout   = 10 * time.Second
)

// Server serves a node's admin API and its metrics.
type Server struct {
	node     Node
	logger   *slog.Logger
	servers  []*http.Server
	draining atomic.Bool

	// closing ends the streams of ctl log and ctl top, which would otherwise hold up Close.
	closing    context.Context
	endStreams context.CancelFunc
}

// Start listens on settings.Admin and settings.Metrics, where they are set. Both serve /metrics
// and /healthz. Only the admin address accepts requests that change anything.
func Start(settings conf.Serve, node Node, logger *slog.Logger) (*Server, error) {
	return StartWith(settings, node, logger, openSocket)
}

func openSocket(address string) (net.Listener, error) {
	if IsSocketPath(address) {
		return unixsocket.ListenPrivately(address)
	}

	return net.Listen("tcp", address)
}

// StartWith is Start with the listeners that listen supplies. The admin API has no token on a Unix
// socket, so such a socket must be closed to other users.
func StartWith(settings conf.Serve, node Node, logger *slog.Logger, listen func(address string) (net.Listener, error)) (*Server, error) {
	s := &Server{node: node, logger: logger}
	s.closing, s.endStreams = context.WithCancel(context.Background())

	if settings.Admin != "" {
		if err := s.startAPI(settings.Admin, settings.AdminTokenFile, listen); err != nil {
			return nil, fmt.Errorf("serve.admin: %w", err)
		}
	}

	if settings.Metrics != "" {
		listener, err := listen(settings.Metrics)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("serve.metrics: %w", err), s.Close())
		}

		s.serve(listener, s.readOnlyHandler(), answerTimeout)
	}

	return s, nil
}

func (s *Server) startAPI(address, tokenFile string, listen func(string) (net.Listener, error)) error {
	mux := s.readOnlyHandler()
	api{s.node, s.logger, s.closing}.register(mux)

	if IsSocketPath(address) {
		listener, err := listen(address)
		if err == nil {
			s.serve(listener, mux, 0)
		}

		return err
	}

	if tokenFile == "" {
		return fmt.Errorf("%s is a TCP address, which needs admin_token_file", address)
	}

	if _, err := ReadToken(tokenFile); err != nil {
		return err
	}

	listener, err := listen(address)
	if err == nil {
		s.serve(listener, requireToken(tokenFile, s.logger, mux), 0)
	}

	return err
}

func (s *Server) readOnlyHandler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metricsHandler(s.node))
	mux.HandleFunc("GET /healthz", s.health)

	return mux
}

func (s *Server) serve(listener net.Listener, handler http.Handler, writeTimeout time.Duration) {
	server := &http.Server{
		Handler:        handler,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}

	// Shutdown closes a listener only once Serve has started on it, so wait for that.
	serving := make(chan struct{})
	server.BaseContext = func(net.Listener) context.Context {
		close(serving)

		return context.Background()
	}

	go func() {
		if err := server.Serve(netutil.LimitListener(listener, maxConnections)); err != http.ErrServerClosed && !errors.Is(err, net.ErrClosed) {
			s.logger.Error("stopped listening", "address", listener.Addr().String(), "error", err)
		}
	}()

	<-serving

	s.servers = append(s.servers, server)
}

// health tells a load balancer whether to send requests. A node with a failed
// device still serves, so it says so and stays healthy.
func (s *Server) health(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Cache-Control", "no-store")

	if s.draining.Load() {
		http.Error(w, "draining", http.StatusServiceUnavailable)

		return
	}

	fmt.Fprintln(w, "ok")

	for _, device := range s.node.Devices() {
		if !device.Online {
			fmt.Fprintf(w, "%s %s is offline\n", device.Kind, device.ID)
		} else if device.Stalled {
			fmt.Fprintf(w, "%s %s is stalled\n", device.Kind, device.ID)
		}
	}
}

// Drain makes /healthz fail, so that load balancers send their requests to other nodes.
func (s *Server) Drain() {
	s.draining.Store(true)
}

// Close waits up to ten seconds for the requests in progress, and removes the socket. Call it
// before the node closes.
func (s *Server) Close() error {
	s.endStreams()

	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()

	var failures []error

	for _, server := range s.servers {
		if server.Shutdown(ctx) != nil {
			failures = append(failures, server.Close())
		}
	}

	return errors.Join(failures...)
}
