// Package load puts HTTP/1.1 load on a server, and provides an origin for a cache to fetch from.
// It owns its connections, and connects only to the URL that it is given. "mse bench http" uses both
// parts. The comparison tool uses only the origin.
package load

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	defaultTimeout = 30 * time.Second

	// parallelDials is low enough not to overflow a short listen queue.
	parallelDials = 32
)

// Options describes a client.
type Options struct {
	URL         *url.URL
	Connections int
	Headers     []string      // each as "Name: value"
	Timeout     time.Duration // for one request; 0 means 30 s
	Insecure    bool          // accept any certificate
}

// Client is a set of connections to one server. It does one run at a time.
type Client struct {
	address     string
	secure      *tls.Config
	timeout     time.Duration
	wholePath   string // the URL's path and query
	prefix      string // the URL's path, to go before a target's
	host        string
	headers     string
	connections []*connection // an entry is nil until it has been reconnected
}

// Connect opens all connections, so that a run measures requests alone. They
// are closed when the context ends.
func Connect(ctx context.Context, options Options) (*Client, error) {
	c := newClient(options)

	var dials errgroup.Group

	dials.SetLimit(parallelDials)

	// Dial one connection first, so that an absent server costs only one attempt.
	err := c.connect(ctx, 0)
	for i := 1; i < len(c.connections) && err == nil; i++ {
		dials.Go(func() error { return c.connect(ctx, i) })
	}

	if err = cmp.Or(err, dials.Wait()); err != nil {
		c.Close()
		return nil, cmp.Or(ctx.Err(), fmt.Errorf("cannot connect to %s: %w", options.URL.Redacted(), err))
	}

	return c, nil
}

func newClient(options Options) *Client {
	location := options.URL
	c := &Client{
		address:     net.JoinHostPort(location.Hostname(), cmp.Or(location.Port(), location.Scheme)),
		timeout:     cmp.Or(options.Timeout, defaultTimeout),
		wholePath:   location.RequestURI(),
		prefix:      strings.TrimSuffix(location.EscapedPath(), "/"),
		host:        location.Host,
		connections: make([]*connection, options.Connections),
	}

	if location.Scheme == "https" {
		c.secure = &tls.Config{InsecureSkipVerify: options.Insecure}
	}

	for _, header := range options.Headers {
		if name, value, _ := strings.Cut(header, ":"); strings.EqualFold(name, "Host") {
			c.host = strings.TrimSpace(value)
		} else {
			c.headers += header + "\r\n"
		}
	}

	return c
}

func (c *Client) connect(ctx context.Context, index int) (err error) {
	c.connections[index], err = dial(ctx, c.address, c.secure, c.timeout)
	return err
}

func (c *Client) disconnect(index int) {
	if c.connections[index] != nil {
		c.connections[index].close()
		c.connections[index] = nil
	}
}

// Close closes the connections.
func (c *Client) Close() {
	for index := range c.connections {
		c.disconnect(index)
	}
}

func (c *Client) appendRequest(into []byte, target *Target) []byte {
	into = append(into, "GET "...)
	if len(target.Path) == 0 {
		into = append(into, c.wholePath...)
	} else {
		into = append(append(into, c.prefix...), target.Path...)
	}

	into = append(into, " HTTP/1.1\r\nHost: "...)
	if len(target.Host) == 0 {
		into = append(into, c.host...)
	} else {
		into = append(into, target.Host...)
	}

	return append(append(append(into, "\r\n"...), c.headers...), "\r\n"...)
}

// fetch makes a request on one connection, and reconnects if necessary.
func (c *Client) fetch(ctx context.Context, index int, request []byte, target *Target, now time.Time) (response, error) {
	if c.connections[index] == nil {
		if err := c.connect(ctx, index); err != nil {
			return response{}, err
		}
	}

	want := &target.Object
	if !target.Synthetic {
		want = nil
	}

	used := c.connections[index]

	answer, err := used.exchange(request, want, now)
	if err != nil || answer.last {
		c.disconnect(index)
	}

	// This recurs once at most, as a new connection has not been idle.
	if err != nil && used.wasIdleClose(err) {
		return c.fetch(ctx, index, request, target, now)
	}

	return answer, err
}
