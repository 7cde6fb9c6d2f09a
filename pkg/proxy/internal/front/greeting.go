package front

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/pires/go-proxyproto"
)

// underTLS is the socket of a TLS connection.
type underTLS struct {
	net.Conn
	owner *connection
	early []byte // arrived together with the PROXY header
}

func (u *underTLS) Read(into []byte) (int, error) {
	if len(u.early) == 0 {
		return u.Conn.Read(into)
	}

	n := copy(into, u.early)
	u.early = u.early[n:]

	return n, nil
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
		return c.shakeHands(tls.Server(&underTLS{c.socket, c, early}, listener.TLS))
	}

	if socket, ok := c.socket.(syscall.Conn); ok {
		c.raw, _ = socket.SyscallConn()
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

	if source, _, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		c.peer = source.AddrPort().Addr().Unmap()
	}

	return reader.Peek(reader.Buffered())
}

func (c *connection) shakeHands(secure *tls.Conn) step {
	c.socket.SetWriteDeadline(c.deadline)

	if err := secure.Handshake(); err != nil {
		c.server.logger.Debug("TLS handshake failed", "peer", c.peer, "error", err)

		if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
			return c.refuseWith(http.StatusBadRequest)
		}

		return hangUp
	}

	c.socket.SetWriteDeadline(time.Time{})
	c.stream = secure
	c.scheme = "https"

	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return lendForGood
	}

	return awaitInput
}
