package proxy

import (
	"context"
	"net"
	"time"
)

// Sockets supplies the sockets of a server that can hand over to another process.
type Sockets interface {
	// Listen returns the listener for an address of the configuration.
	Listen(address string) (net.Listener, error)

	// Relay returns the listener on which the earlier processes reach the one that serves.
	Relay() net.Listener

	// DialRelay connects to the Relay of the process that serves now, or will do so next.
	DialRelay(context.Context) (net.Conn, error)
}

// Divert prepares for Engine.Release. From now on, each new request on an open connection is answered
// by the process that accepts on the relay next. The server must have been started with Sockets.
func (s *Server) Divert() { s.cache.Divert() }

// EndDiversion undoes Divert, after Engine.Reclaim.
func (s *Server) EndDiversion() { s.cache.EndDiversion() }

// Retire is Shutdown for a server that has handed over. Its connections end after their next response,
// and its responses may take up to handover_timeout. Once the context hurry ends, they may
// take only drain_timeout more.
func (s *Server) Retire(hurry context.Context) {
	settings := s.current.Load().config.Serve

	ctx, cancel := context.WithTimeout(context.Background(), settings.HandoverTimeout)
	defer cancel()
	defer context.AfterFunc(hurry, func() { time.AfterFunc(settings.DrainTimeout, cancel) })()

	s.stop(ctx, s.front.Retire)
}
