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
	// maxHandshakeSize bounds what a client may send in a TLS handshake. The largest
	// usual one has 3 KiB, and crypto/tls would collect 64 KiB for each message.
	maxHandshakeSize = 20 << 10

	// handshakeCost is held from the client's first bytes to the end of the handshake.
	handshakeCost = 32 << 10
)

var errHandshakeTooLarge = errors.New("the handshake is too large")

// underTLS is the socket of a TLS connection. It claims the memory of TLS.
type underTLS struct {
	*socket.Conn
	owner *connection
	early []byte // arrived together with the PROXY header

	established bool
	handshake   budget.Claim
	largestRead int
}

func (u *underTLS) Read(into []byte) (n int, err error) {
	// crypto/tls grows its buffer to the largest record that is announced, and keeps it.
	if len(into) > u.largestRead {
		size := max(len(into), 2*u.largestRead)
		if !u.owner.grow(int64(size - u.largestRead)) {
			return 0, budget.ErrExhausted
		}

		u.largestRead = size
	}

	if len(u.early) > 0 {
		n = copy(into, u.early)
		u.early = u.early[n:]
	} else {
		n, err = u.Conn.Read(into)
	}

	switch {
	case u.established || n == 0:
		return n, err
	case u.Received() > maxHandshakeSize:
		return 0, errHandshakeTooLarge
	case !u.handshake.GrowTo(budget.Download, handshakeCost):
		u.owner.server.noteOverload()
		return 0, budget.ErrExhausted
	default:
		return n, err
	}
}

// greet handles what comes before HTTP: a PROXY header and a TLS handshake.
func (c *connection) greet(listener *Listener) step {
	var early []byte

	if listener.ExpectsProxy != nil && listener.ExpectsProxy(c.peer) {
		var err error
		if early, err = c.readProxyHeader(); err != nil {
			c.server.logger.Debug("no valid PROXY header", "peer", c.peer, "error", err)
			return hangUp
		}
	}

	if listener.TLS != nil {
		return c.shakeHands(listener.TLS, early)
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

	if source, _, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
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
	// Malformed extensions say nothing.
	extensions, _ := header.TLVs()

	// tlvparse.FindSSL would also demand the TLS version, which not every proxy sends.
	return slices.ContainsFunc(extensions, func(extension proxyproto.TLV) bool {
		return tlvparse.IsSSL(extension) && extension.Value[0]&tlvparse.PP2_BITFIELD_CLIENT_SSL != 0
	})
}

func (c *connection) shakeHands(config *tls.Config, early []byte) step {
	if !c.grow(tlsCost) {
		return hangUp
	}

	under := &underTLS{Conn: c.socket, owner: c, early: early, handshake: c.server.limits.Memory.NewClaim()}
	defer under.handshake.Release()

	secure := tls.Server(under, config)

	if err := secure.Handshake(); err != nil {
		c.server.logger.Debug("TLS handshake failed", "peer", c.peer, "error", err)

		if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
			return c.refuseWith(http.StatusBadRequest)
		}

		return hangUp
	}

	under.established = true
	c.stream = secure

	// A proxy that passes TLS through has written none of the fields.
	c.scheme, c.relayed = "https", false

	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return lendForGood
	}

	return awaitInput
}
