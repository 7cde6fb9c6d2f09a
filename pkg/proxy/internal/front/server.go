// Package front speaks HTTP to clients.
//
// Each HTTP/1 connection belongs to a narrow path that parses plain GET and
// HEAD requests in place and answers with one system call. For any other
// request it lends the connection to net/http, which is the reference, and
// takes it back afterwards. HTTP/2 is net/http's alone. Both paths end in the
// same message.Handler.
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
	"mse/pkg/proxy/internal/message"
)

const acceptPause = 50 * time.Millisecond

// Limits bound what clients may hold.
type Limits struct {
	MaxHeaderSize  int
	MaxConnections int
	HeaderTimeout  time.Duration  // for a whole request head, or a handshake
	IdleTimeout    time.Duration  // between requests
	StallTimeout   time.Duration  // for progress in reading or sending a body
	Memory         *budget.Budget // for connections and requests; nil for no limit
}

// Listener is a socket and what is spoken on it before HTTP.
type Listener struct {
	net.Listener
	TLS *tls.Config // nil for none

	// ExpectsProxy tells whether a peer must start with a PROXY header. It may be nil.
	ExpectsProxy func(peer netip.Addr) bool
}

// Server serves the connections of any number of listeners.
type Server struct {
	handler  message.Handler
	limits   Limits
	counters *counter.HTTP
	logger   *slog.Logger

	http1    *http.Server // borrows a connection for one request
	http2    *http.Server // keeps it
	refusals chan struct{}

	ctx      context.Context // ends when a drain has run out of time
	cancel   context.CancelFunc
	draining atomic.Bool
	running  sync.WaitGroup // listeners and connections
	handling sync.RWMutex   // held for reading by net/http's handlers, which may outlive their connection
	stopped  bool

	roster         roster
	lastID         atomic.Uint64 // of a connection
	refusedStreams atomic.Int32  // that are being sent their status
	lastWarning    atomic.Int64  // of overload, in Unix seconds

	mutex     sync.Mutex
	listeners []net.Listener
}

// NewServer returns a server without listeners.
func NewServer(handler message.Handler, limits Limits, counters *counter.HTTP, logger *slog.Logger) *Server {
	s := &Server{
		handler:  handler,
		limits:   limits,
		counters: counters,
		logger:   logger,
		refusals: make(chan struct{}, min(maxRefusals, limits.MaxConnections/refusalShare+1)),
		roster:   roster{seats: map[*connection]*seat{}},
	}

	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.http1 = s.newGeneralServer()
	s.http2 = s.newGeneralServer()
	s.http2.Protocols = new(http.Protocols)

	// TLS ends before net/http, so that http2Conn sees the frames.
	s.http2.Protocols.SetUnencryptedHTTP2(true)

	return s
}

// Serve accepts connections in the background until Shutdown, which closes the listener.
func (s *Server) Serve(listener Listener) {
	s.mutex.Lock()
	s.listeners = append(s.listeners, listener)
	s.mutex.Unlock()

	s.running.Go(func() {
		for {
			socket, err := listener.Accept()

			switch {
			case err == nil:
				s.admit(socket, &listener)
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

	if s.draining.Load() || !s.roster.add(c, s.limits.MaxConnections) {
		s.counters.Refused.Add(1)
		s.turnAway(c.socket, listener)

		return
	}

	s.counters.Accepted.Add(1)
	s.counters.Connections.Add(1)

	s.running.Go(func() {
		defer s.counters.Connections.Add(-1)
		defer s.roster.remove(c)

		c.serve(listener)
	})
}

// Shutdown stops accepting and lets the requests in progress finish. When ctx
// ends it cuts them off. No handler runs once it has returned.
func (s *Server) Shutdown(ctx context.Context) {
	s.draining.Store(true)

	s.mutex.Lock()
	for _, listener := range s.listeners {
		listener.Close()
	}
	s.mutex.Unlock()

	s.roster.each((*connection).wake)

	stop := context.AfterFunc(ctx, func() {
		s.cancel()
		s.roster.each(func(c *connection) { go c.socket.Close() })
	})
	defer stop()

	s.http2.Shutdown(ctx)
	s.running.Wait()
	s.cancel()

	s.handling.Lock()
	s.stopped = true
	s.handling.Unlock()
}
