package proxy

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/front"
	"mse/pkg/proxy/internal/message"
)

// listen opens the listeners. After an error it still returns the listeners that it opened, for the caller
// to close.
func (s *Server) listen(settings conf.Serve, open func(address string) (net.Listener, error)) ([]front.Listener, error) {
	var listeners []front.Listener

	for i, address := range slices.Concat(settings.Listen, settings.TLSListen) {
		socket, err := open(address)
		if err != nil {
			return listeners, err
		}

		listener, scheme := front.Listener{Listener: socket, Address: address, Index: i}, "http"
		if i >= len(settings.Listen) {
			listener.TLS, scheme = s.tlsConfig(), "https"
		}

		if slices.Contains(settings.ProxyProtocol, address) {
			listener.ExpectsProxy = s.isTrustedProxy
		}

		if socket.Addr().Network() == "tcp" {
			s.cache.Invalidator.Hosts.Note(message.NormalHost(scheme, socket.Addr().String()))
		}

		listeners = append(listeners, listener)
		s.addresses = append(s.addresses, socket.Addr().String())
	}

	if len(listeners) == 0 {
		return nil, errors.New("there is nowhere to listen: set serve.listen, or give --listen")
	}

	return listeners, nil
}

func (s *Server) isTrustedProxy(peer netip.Addr) bool {
	return message.IsWithin(peer, s.current.Load().config.Serve.TrustedProxies)
}
