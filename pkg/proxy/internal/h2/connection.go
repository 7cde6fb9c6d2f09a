// Package h2 serves HTTP/2 (RFC 9113) on a connection that package front has accepted. The Framer and hpack
// of golang.org/x/net parse the frames and compress the headers.
//
// One goroutine at a time reads a connection, and it runs the handler of each request itself. A memory hit
// thus needs no other goroutine, and the responses to all the requests of one read leave in one write. A
// handler that is about to wait says so (see message.Waiter). Its goroutine then keeps that stream, and a
// new goroutine takes over the reading.
//
// One mutex guards a connection and its streams, and nothing waits while it holds that mutex. Frames go
// into a socket.Outbox. When the socket is full, a writer goroutine runs until the output has left.
package h2

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"math"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

const (
	maxStreams = 128

	// A handler may outlive its stream, for example after a reset. maxHandlers bounds them all.
	maxHandlers = 2 * maxStreams

	// These are the protocol's defaults and limits.
	maxFrameSize    = 16 << 10
	headerTableSize = 4 << 10
	initialWindow   = 65535
	maxWindow       = math.MaxInt32
	maxStreamID     = math.MaxInt32
)

// Config is what the connections of a server share.
type Config struct {
	Handler message.Handler
	Logger  *slog.Logger
	Memory  *budget.Budget // nil for no limit

	MaxHeaderSize int
	MaxFields     int
	HeaderTimeout time.Duration // for the preface, and for a head that has begun
	IdleTimeout   time.Duration // for a connection without streams
	StallTimeout  time.Duration // for a stream that waits for its client
}

// Owner is the front end's side of one connection. Its methods must not wait.
type Owner interface {
	// Describe fills in the fields of a request that come from its connection. It also supplies a missing
	// host.
	Describe(request *message.Request)

	// BeginWork ends an idle period. It reports false if the connection has been closed to make room.
	BeginWork() bool

	// EndWork begins an idle period.
	EndWork(now time.Time)

	// AdmitResponse reports whether there is memory for a response, and adds what it needs to the claim.
	AdmitResponse(memory *budget.Claim, headSize int, bodyLength int64) bool

	// NoteOverload is told of each refusal for lack of memory.
	NoteOverload()

	// NoteRefusal is told of each response to a request that never reaches the handler.
	NoteRefusal(status int)
}

// Transport is a connection whose handshakes are done.
type Transport struct {
	Socket *socket.Conn
	Outbox *socket.Outbox
	Input  io.Reader            // starts with the client's preface
	Output io.Writer            // Outbox, or TLS over it
	TLS    *tls.ConnectionState // nil without TLS
}

// phase is how far a connection is on its way to the end.
type phase int

const (
	serving   phase = iota
	warned          // a first GOAWAY has been sent, and requests that crossed it are still taken
	finishing       // the last GOAWAY has been sent, and the open streams run to their end
	ended           // no stream is open, and no more frames are read
)

// connection is the state that the streams of one client share.
type connection struct {
	*Config
	owner  Owner
	socket *socket.Conn
	stripe counter.Stripe
	tasks  sync.WaitGroup // every goroutine but the caller of Serve

	mutex    sync.Mutex
	phase    phase
	streams  streamTable
	handlers int     // how many are running
	inline   *stream // the stream whose handler is running on the reading goroutine
	spare    *stream // a finished stream that can be used again

	reader   reader
	sender   sender
	timeouts timeouts
	patience patience
}

// Serve returns when the connection has ended, its output has left and no handler is running. The caller
// then closes the socket. When stop ends, the client is told to go away, and its open streams finish.
// Serve reports whether the client broke the protocol, and so may still be sending.
func Serve(stop context.Context, config *Config, owner Owner, transport Transport) (faulty bool) {
	c := &connection{Config: config, owner: owner, socket: transport.Socket, stripe: counter.NewStripe()}
	c.reader.init(c, transport.Input)
	c.sender.init(c, transport)

	c.mutex.Lock()
	c.timeouts.start(c)
	c.sender.output.writePreface(config.MaxHeaderSize)

	if transport.TLS != nil && !isSecureEnough(transport.TLS) {
		c.fail(http2.ErrCodeInadequateSecurity)
	}
	c.mutex.Unlock()

	defer context.AfterFunc(stop, func() {
		c.mutex.Lock()
		defer c.mutex.Unlock()

		if c.phase == serving {
			c.warn()
			c.flush()
		}
	})()

	c.reader.run()
	c.tasks.Wait()

	c.mutex.Lock()
	defer c.mutex.Unlock()

	c.timeouts.stop()
	c.reader.heads.memory.Release()
	c.sender.output.release()

	return c.reader.faulty
}

// isSecureEnough applies RFC 9113, 9.2: TLS 1.2 needs ephemeral keys and an AEAD cipher. crypto/tls has
// neither compression nor renegotiation.
func isSecureEnough(state *tls.ConnectionState) bool {
	if state.Version != tls.VersionTLS12 {
		return state.Version > tls.VersionTLS12
	}

	suite := tls.CipherSuiteName(state.CipherSuite)

	return strings.HasPrefix(suite, "TLS_ECDHE_") && (strings.Contains(suite, "_GCM_") || strings.Contains(suite, "_POLY1305"))
}

// flush sends the frames that are ready. It follows everything that a goroutine does to the connection,
// except that the reading goroutine calls it only when it runs out of input.
func (c *connection) flush() {
	c.sender.flush()

	if c.handlers > 0 || c.sender.writing {
		return
	}

	c.timeouts.becomeIdle()

	if c.phase == finishing {
		c.end()
	}
}

// warn begins a graceful end (RFC 9113, 6.8). Once the client has answered the ping, no request can be on
// its way any more.
func (c *connection) warn() {
	if c.phase == serving {
		c.phase = warned
		c.sender.output.writeGoAway(maxStreamID, http2.ErrCodeNo)
		c.sender.output.writePing(false, farewell)
		c.timeouts.awaitFarewell()
	}
}

// finish takes no more streams.
func (c *connection) finish() {
	if c.phase < finishing {
		c.phase = finishing
		c.sender.output.writeGoAway(c.streams.lastAccepted, http2.ErrCodeNo)
	}
}

// fail ends the connection with a connection error.
func (c *connection) fail(code http2.ErrCode) {
	if c.phase != ended {
		c.Logger.Debug("HTTP/2 connection error", "code", code)
		c.reader.faulty = true
		c.sender.output.writeGoAway(c.streams.lastAccepted, code)
		c.end()
		c.sender.flush()
	}
}

// end aborts the open streams, and stops the reading. Frames that have been written still leave.
func (c *connection) end() {
	c.phase = ended

	for _, s := range c.streams.open {
		s.abort(errConnectionEnded)
	}

	c.socket.SetReadDeadline(time.Unix(1, 0))
}
