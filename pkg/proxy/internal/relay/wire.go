// Package relay lets a process that has released its devices for a restart use the cache of the
// process that serves now. It carries three things: a client's request, an invalidation, and the
// rest of a stored body.
//
// Each call has a connection of its own, which waits in a queue while no process serves. The
// caller sends a call, and both sides then send frames. The encoding is gob, which matches
// fields by name. The two sides may be different versions of mse, so a field may be added here,
// but none may be renamed or change its meaning.
package relay

import (
	"bufio"
	"encoding/gob"
	"net"
	"net/netip"
	"slices"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

// maxData bounds the body bytes of one frame, and thus what a call holds in memory.
const maxData = 16 << 10

// call opens a connection. Exactly one field is set.
type call struct {
	Request      *requestHead
	Invalidation *Invalidation
	Body         *BodyQuery
}

// requestHead is a message.Request without what belongs to one process.
type requestHead struct {
	Method, Scheme, Host, Target, Protocol string

	Header     message.Header
	HasBody    bool
	BodyLength int64

	Peer    netip.Addr
	Relayed bool
	Ends    message.Endpoints
}

// Endpoints makes a requestHead a message.Socket.
func (h *requestHead) Endpoints() message.Endpoints { return h.Ends }

// Invalidation is a ban, or else a purge of keys and tags.
type Invalidation struct {
	Keys, Tags []string
	Soft       bool
	Ban        string
}

// BodyQuery asks for a stored body from an offset on.
type BodyQuery struct {
	Key, Variant   []byte
	Book, Sequence uint64 // an engine.BodyID
	Offset         int64
}

type frameKind int

const (
	dataFrame    frameKind = iota // Data; it may be empty, and then only flushes the head
	informFrame                   // Status and Header of an interim response
	beginFrame                    // Status, Header, Length and Style
	upgradeFrame                  // Header of a 101. The caller echoes the frame, and raw bytes follow
	endFrame                      // the body or the call is complete; Count is the result of a purge
	failFrame                     // Error
	movedFrame                    // this process has released its devices too, so call again
)

type frame struct {
	Kind   frameKind
	Data   []byte
	Status int
	Header message.Header
	Length int64
	Style  message.Style
	Count  int
	Error  string
}

// link is one call's connection. One goroutine may send while another receives.
type link struct {
	net.Conn

	input   *bufio.Reader
	decoder *gob.Decoder
	data    []byte // reused for each frame that is received

	output  *bufio.Writer
	encoder *gob.Encoder
}

func newLink(connection net.Conn) *link {
	l := &link{Conn: connection, input: bufio.NewReader(connection), output: bufio.NewWriter(connection)}
	l.decoder, l.encoder = gob.NewDecoder(l.input), gob.NewEncoder(l.output)

	return l
}

// send sends a call or a frame at once.
func send[Message call | frame](l *link, content Message) error {
	if err := l.encoder.Encode(content); err != nil {
		return err
	}

	return l.output.Flush()
}

// sendData sends the pieces of a body, or one empty frame if there are none.
func (l *link) sendData(pieces [][]byte) error {
	if message.SizeOf(pieces) == 0 {
		return send(l, frame{Kind: dataFrame})
	}

	for _, piece := range pieces {
		for part := range slices.Chunk(piece, maxData) {
			if err := l.encoder.Encode(frame{Kind: dataFrame, Data: part}); err != nil {
				return err
			}
		}
	}

	return l.output.Flush()
}

// finish sends the last frame of one direction. If that fails, the other side sees the connection end.
func (l *link) finish(count int, failure error) {
	last := frame{Kind: endFrame, Count: count}
	if failure != nil {
		last.Kind, last.Error = failFrame, failure.Error()
	}

	_ = send(l, last)
}

// receive returns the next frame. Its Data is valid until the next call.
func (l *link) receive() (frame, error) {
	received := frame{Data: l.data[:0]}
	if err := l.decoder.Decode(&received); err != nil {
		return received, errBroken
	}

	l.data = received.Data

	return received, nil
}

// Read reads the raw bytes that follow an upgradeFrame.
func (l *link) Read(into []byte) (int, error) { return l.input.Read(into) }

// CloseWrite ends one direction of a tunnel.
func (l *link) CloseWrite() error { return socket.CloseWrite(l.Conn) }
