package front

import (
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/h2"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

func newHTTP2Config(handler message.Handler, limits Limits, logger *slog.Logger) *h2.Config {
	return &h2.Config{
		Handler:       handler,
		Logger:        logger,
		Memory:        limits.Memory,
		MaxHeaderSize: limits.MaxHeaderSize,
		MaxFields:     maxFields,
		HeaderTimeout: limits.HeaderTimeout,
		IdleTimeout:   limits.IdleTimeout,
		StallTimeout:  limits.StallTimeout,
	}
}

// handOffHTTP2 has package h2 serve the connection until it ends.
func (c *connection) handOffHTTP2() step {
	outbox := socket.NewOutbox(c.socket)
	transport := h2.Transport{Socket: c.socket, Outbox: outbox, Input: c.stream, Output: outbox}

	// Without TLS, the preface was first read as an HTTP/1 request. Undo that, and pass its bytes on.
	if w := c.work; w != nil {
		early := bytes.Clone(w.input[w.start:w.end])
		transport.Input = io.MultiReader(bytes.NewReader(early), c.stream)

		w.consume(len(early))
		c.releaseWorkspace()
		c.entry.endRequest(time.Now())
	}

	if !c.grow(http2Cost) {
		return closeConnection
	}

	if secure, ok := c.stream.(*tls.Conn); ok {
		beneath := secure.NetConn().(*tlsTransport)
		beneath.outbox = outbox
		defer func() { beneath.outbox = nil }()

		transport.Output, transport.TLS = secure, new(secure.ConnectionState())
	}

	c.setHandedOff(true)
	c.socket.SetReadDeadline(time.Time{})
	c.unread = h2.Serve(c.server.accepting, c.server.http2, http2Owner{c}, transport)

	return closeConnection
}

// http2Owner is a connection as package h2 sees it.
type http2Owner struct {
	c *connection
}

func (o http2Owner) Describe(request *message.Request) {
	if o.c.describe(request); request.Host == "" {
		request.Host = o.c.defaultHost()
	}
}

func (o http2Owner) BeginWork() bool        { return o.c.entry.beginRequest() }
func (o http2Owner) EndWork(now time.Time)  { o.c.entry.endRequest(now) }
func (o http2Owner) NoteOverload()          { o.c.server.noteOverload() }
func (o http2Owner) NoteRefusal(status int) { o.c.server.countRefusal(status) }

func (o http2Owner) AdmitResponse(memory *budget.Claim, headSize int, bodyLength int64) bool {
	return o.c.server.admitResponse(memory, headSize, bodyLength)
}
