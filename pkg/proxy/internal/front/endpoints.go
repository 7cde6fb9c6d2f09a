package front

import (
	"net"
	"net/netip"

	"mse/pkg/proxy/internal/message"
)

// proxiedAddresses are the ends of the connection that a proxy has accepted.
type proxiedAddresses struct {
	client, server netip.AddrPort
}

// Endpoints makes a connection a message.Socket. Few policies ask, so a connection does not keep the answer.
func (c *connection) Endpoints() message.Endpoints {
	ends := message.Endpoints{
		Remote:        addressOf(c.socket.RemoteAddr()),
		Local:         addressOf(c.socket.LocalAddr()),
		Listener:      c.listener.Address,
		ListenerIndex: c.listener.Index,
	}

	if ends.Client, ends.Server = ends.Remote, ends.Local; c.proxied != nil {
		ends.Client, ends.Server = c.proxied.client, c.proxied.server
	}

	return ends
}

func addressOf(address net.Addr) netip.AddrPort {
	tcp, ok := address.(*net.TCPAddr)
	if !ok {
		return netip.AddrPort{}
	}

	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), uint16(tcp.Port))
}
