// Package front speaks HTTP to clients. It owns the listeners, the client connections and their limits. It
// knows the cache only as a message.Handler.
//
// A request takes one of two paths to that handler. The narrow path parses a plain HTTP/1.1 GET or HEAD in
// place, and answers with one system call. Every other request takes the general path, which is net/http:
// the connection is handed off to net/http for that request, and handed back afterwards. Tests check that
// the two paths agree. An HTTP/2 connection goes to package h2.
package front

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/h2"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

const acceptPause = 50 * time.Millisecond

// Limits bound the time and memory that clients may take.
type Limits struct {
	MaxHeaderSize  int
	MaxConnections int
	HeaderTimeout  time.Duration  // for a whole request head, or a handshake
	IdleTimeout    time.Duration  // between requests
	StallTimeout   time.Duration  // for progress in reading or sending a body
	Memory         *budget.Budget // for connections and requests; nil for no limit
}

// Listener is a listening socket, and the handshakes that precede HTTP on it.
type Listener struct {
	net.Listener
	TLS *tls.Config // nil for none

	Address string // as it is configured
	Index   int    // its place among the listeners

	// ExpectsProxy tells whether a peer must start with a PROXY header. It may be nil.
	ExpectsProxy func(peer netip.Addr) bool
}

// Server serves the connections of any number of listeners.
type Server struct {
	handler  message.Handler
	limits   Limits
	counters *counter.HTTP
	logger   *slog.Logger

	http1    *http.Server // gets a connection for one request
	http2    *h2.Config
	refusals chan struct{} // a semaphore for the refused connections that wait for their 503

	accepting     context.Context // ends when a drain begins
	stopAccepting context.CancelFunc

	ctx      context.Context // ends when a drain has run out of time
	cancel   context.CancelFunc
	drain    atomic.Pointer[drain] // nil until a drain begins
	running  sync.WaitGroup        // listeners and connections
	handling sync.RWMutex          // held for reading by net/http's handlers, which may outlive their connection
	stopped  bool

	connections connTable
	lastID      atomic.Uint64 // the id of the newest connection
	lastWarning atomic.Int64  // when overload was last logged, in Unix seconds

	mutex     sync.Mutex
	listeners []net.Listener
}

// NewServer returns a server without listeners.
func NewServer(handler message.Handler, limits Limits, counters *counter.HTTP, logger *slog.Logger) *Server {
	s := &Server{
		handler:     handler,
		limits:      limits,
		counters:    counters,
		logger:      logger,
		refusals:    make(chan struct{}, min(maxRefusals, limits.MaxConnections/refusalShare+1)),
		connections: connTable{entries: map[*connection]*tableEntry{}},
	}

	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.accepting, s.stopAccepting = context.WithCancel(context.Background())
	s.http1 = s.newGeneralServer()
	s.http2 = newHTTP2Config(handler, limits, logger)

	return s
}

// Serve accepts connections in the background until Shutdown, which closes the listener.
func (s *Server) Serve(listener Listener) {
	socket.StopPacingOnLoopback(listener.Listener)

	s.mutex.Lock()
	s.listeners = append(s.listeners, listener)
	s.mutex.Unlock()

	s.running.Go(func() {
		for {
			plain, err := listener.Accept()

			switch {
			case err == nil:
				s.admit(plain, &listener)
			case errors.Is(err, net.ErrClosed):
				return
			default:
				s.logger.Warn("cannot accept a connection", "error", err)
				time.Sleep(acceptPause)
			}
		}
	})
}

func (s *Server) admit(plain net.Conn, listener *Listener) {
	c := newConnection(s, plain)

	if s.isDraining() || !s.connections.add(c, s.limits.MaxConnections) {
		s.counters.Refused.Add(1)
		s.refuseConnection(c.socket, listener)

		return
	}

	s.counters.Accepted.Add(1)
	s.counters.Connections.Add(1)

	s.running.Go(func() {
		defer s.counters.Connections.Add(-1)
		defer s.connections.remove(c)

		c.serve(listener)
	})
}

// Shutdown stops accepting and lets the requests in progress finish. When ctx
// ends it cuts them off. No handler runs once it has returned.
func (s *Server) Shutdown(ctx context.Context) { s.shutdown(ctx, stopGrace) }

// Retire is Shutdown for a server whose successor serves already. Nothing waits for it, so it is
// slower to close an idle connection.
func (s *Server) Retire(ctx context.Context) { s.shutdown(ctx, handoverGrace) }

func (s *Server) isDraining() bool { return s.drain.Load() != nil }

func (s *Server) shutdown(ctx context.Context, grace time.Duration) {
	s.drain.Store(&drain{began: time.Now(), grace: grace})
	s.stopAccepting()

	s.mutex.Lock()
	for _, listener := range s.listeners {
		listener.Close()
	}
	s.mutex.Unlock()

	s.connections.each((*connection).noticeDrain)

	stop := context.AfterFunc(ctx, func() {
		s.cancel()
		s.connections.each(func(c *connection) { go c.socket.Close() })
	})
	defer stop()

	s.running.Wait()
	s.cancel()

	s.handling.Lock()
	s.stopped = true
	s.handling.Unlock()
}
