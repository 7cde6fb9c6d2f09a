package backend

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func (s *server) dial(ctx context.Context) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, s.settings.ConnectTimeout)
	defer cancel()

	network, address := "tcp", net.JoinHostPort(s.url.Hostname(), cmp.Or(s.url.Port(), defaultPorts[s.url.Scheme]))
	if s.settings.Socket != "" {
		network, address = "unix", s.settings.Socket
	}

	socket, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}

	stream := socket

	if s.tls != nil {
		secure := tls.Client(socket, s.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			socket.Close()
			return nil, err
		}

		stream = secure
	}

	s.options.Counters.BackendConnections.Add(1)

	return newLink(s, socket, stream), nil
}

func loadAuthorities(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}

	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}

	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(content) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", path)
	}

	return authorities, nil
}
