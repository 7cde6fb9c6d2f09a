package backend

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"mse/pkg/proxy/internal/socket"
)

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func (s *server) dial(ctx context.Context, timeout time.Duration) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	network, address := "tcp", net.JoinHostPort(s.url.Hostname(), portOf(s.url))
	if s.settings.Socket != "" {
		network, address = "unix", s.settings.Socket
	}

	c := &conn{server: s, dialed: time.Now(), idleMemory: s.options.Budget.NewClaim()}

	plain, err := new(net.Dialer).DialContext(ctx, network, address)
	if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	} else if err != nil {
		return nil, err
	}

	c.socket = socket.NewConn(plain, s.settings.BetweenBytesTimeout)
	c.stream = c.socket

	if c.isSecure() {
		secure := tls.Client(tlsTransport{c.socket}, s.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			c.close()
			return nil, err
		}

		c.stream = secure
	}

	c.reader = bufio.NewReaderSize(c, readBufferSize)
	s.options.Counters.BackendConnections.Add(1)

	return c, nil
}

func newTLSConfig(serverName string, roots *x509.CertPool) *tls.Config {
	return &tls.Config{ServerName: serverName, RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
}

// loadRootCAs adds a file's certificates to roots. Without a path it returns nil, which stands for the system's roots.
func loadRootCAs(path string, roots *x509.CertPool) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}

	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}

	if !roots.AppendCertsFromPEM(content) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", path)
	}

	return roots, nil
}
