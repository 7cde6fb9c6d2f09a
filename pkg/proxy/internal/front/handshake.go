package front

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net/http"
	"slices"

	"github.com/pires/go-proxyproto"
	"github.com/pires/go-proxyproto/tlvparse"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/socket"
)

const (
	// maxHandshakeSize bounds what a client may send in a TLS handshake. Real clients send up to 3 KiB,
	// but crypto/tls would buffer 64 KiB for each message.
	maxHandshakeSize = 20 << 10

	// handshakeCost is held from the client's first bytes to the end of the handshake.
	handshakeCost = 32 << 10
)

var errHandshakeTooLarge = errors.New("the TLS handshake is too large")

// tlsTransport is the socket beneath a TLS connection. It claims memory for the handshake and for
// crypto/tls's buffer.
type tlsTransport struct {
	*socket.Conn
	owner *connection
	early []byte // arrived together with the PROXY header

	outbox *socket.Outbox // takes the output while the connection speaks HTTP/2

	established bool
	handshake   budget.Claim
	largestRead int
}

func (t *tlsTransport) Read(into []byte) (n int, err error) {
	// crypto/tls grows its buffer to the largest record that is announced, and keeps it.
	if len(into) > t.largestRead {
		size := max(len(into), 2*t.largestRead)
		if !t.owner.grow(int64(size - t.largestRead)) {
			return 0, budget.ErrExhausted
		}

		t.largestRead = size
	}

	if len(t.early) > 0 {
		n = copy(into, t.early)
		t.early = t.early[n:]
	} else {
		n, err = t.Conn.Read(into)
	}

	switch {
	case t.established || n == 0:
		return n, err
	case t.Received() > maxHandshakeSize:
		return 0, errHandshakeTooLarge
	case !t.handshake.GrowTo(budget.Download, handshakeCost):
		t.owner.server.noteOverload()
		return 0, budget.ErrExhausted
	default:
		return n, err
	}
}

func (t *tlsTransport) Write(data []byte) (int, error) {
	if t.outbox != nil {
		return t.outbox.Write(data)
	}

	return t.Conn.Write(data)
}

// handshake handles what comes before HTTP: a PROXY header and a TLS handshake.
func (c *connection) handshake(listener *Listener) step {
	var early []byte

	if listener.ExpectsProxy != nil && listener.ExpectsProxy(c.peer) {
		var err error
		if early, err = c.readProxyHeader(); err != nil {
			c.server.logger.Debug("no valid PROXY header", "peer", c.peer, "error", err)
			return closeConnection
		}
	}

	if listener.TLS != nil {
		return c.handshakeTLS(listener.TLS, early)
	}

	c.raw = c.socket.Raw
	c.buffer(early)

	return awaitInput
}

func (c *connection) readProxyHeader() (early []byte, err error) {
	reader := bufio.NewReader(c.socket)

	header, err := proxyproto.Read(reader)
	if err != nil {
		return nil, err
	}

	if source, destination, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		c.proxied = &proxiedAddresses{client: addressOf(source), server: addressOf(destination)}
		c.peer = source.AddrPort().Addr().Unmap()
	}

	c.relayed = true
	if header.Command.IsProxy() && hasEndedTLS(header) {
		c.scheme, c.relayed = "https", false
	}

	return reader.Peek(reader.Buffered())
}

// hasEndedTLS reports whether a PROXY header of version 2 says that the client came over TLS.
func hasEndedTLS(header *proxyproto.Header) bool {
	// Malformed extensions are ignored.
	extensions, _ := header.TLVs()

	// tlvparse.FindSSL would also demand the TLS version, which not every proxy sends.
	return slices.ContainsFunc(extensions, func(extension proxyproto.TLV) bool {
		return tlvparse.IsSSL(extension) && extension.Value[0]&tlvparse.PP2_BITFIELD_CLIENT_SSL != 0
	})
}

func (c *connection) handshakeTLS(config *tls.Config, early []byte) step {
	if !c.grow(tlsCost) {
		return closeConnection
	}

	transport := &tlsTransport{Conn: c.socket, owner: c, early: early, handshake: c.server.limits.Memory.NewClaim()}
	defer transport.handshake.Release()

	secure := tls.Server(transport, config)

	if err := secure.Handshake(); err != nil {
		c.server.logger.Debug("TLS handshake failed", "peer", c.peer, "error", err)

		if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
			return c.refuseWith(http.StatusBadRequest)
		}

		return closeConnection
	}

	transport.established = true
	c.stream = secure

	// A proxy that passes TLS through cannot have written X-Forwarded-Proto, so that field is not
	// believed.
	c.scheme, c.relayed = "https", false

	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return handOffHTTP2
	}

	return awaitInput
}
