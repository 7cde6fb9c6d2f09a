package front

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net/http"
	"slices"

	"github.com/pires/go-proxyproto"
	"github.com/pires/go-proxyproto/tlvparse"
)

const (
	// maxHandshakeSize bounds what a client may send in a TLS handshake. Real clients send up to 3 KiB,
	// but crypto/tls would buffer 64 KiB for each message.
	maxHandshakeSize = 20 << 10

	// handshakeCost is held from the client's first bytes to the end of the handshake.
	handshakeCost = 32 << 10
)

var errHandshakeTooLarge = errors.New("the TLS handshake is too large")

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
	c.stream, c.tls = secure, transport

	// A proxy that passes TLS through cannot have written X-Forwarded-Proto, so that field is not
	// believed.
	c.scheme, c.relayed = "https", false

	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return handOffHTTP2
	}

	return awaitInput
}
