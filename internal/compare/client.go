//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mse/internal/workload"
)

// protocol is how a row's clients speak to the server.
type protocol int

const (
	plainHTTP1 protocol = iota
	secureHTTP1
	secureHTTP2
)

// client requests objects with net/http, and verifies every body. It drives the rows in which each
// request is for a different object, and prepares and checks the other rows.
type client struct {
	server      url.URL
	protocol    protocol
	connections []connection
}

// connection is one connection to the server.
type connection interface {
	http.RoundTripper
	Close() error
}

// requests is a list of requests, which a client makes in order.
type requests struct {
	count  int64
	object func(index int64) workload.Object
	rate   float64 // requests a second; 0 is as fast as the server answers
}

// once requests one object.
func once(object workload.Object) requests {
	return requests{count: 1, object: func(int64) workload.Object { return object }}
}

// inOrder requests each object of a population once.
func inOrder(objects workload.Population) requests {
	return requests{count: objects.Objects, object: func(index int64) workload.Object { return objects.Object(uint64(index)) }}
}

// scattered requests each object of a population once, and never two neighbours in a row.
func scattered(objects workload.Population) requests {
	const stride = 2654435761 // a prime above any number of objects, so that it visits each once

	return requests{count: objects.Objects, object: func(index int64) workload.Object {
		return objects.Object(uint64(index * stride % objects.Objects))
	}}
}

// connect opens all connections, so that a measurement covers requests alone.
func connect(ctx context.Context, address string, speaks protocol, connections int) (*client, error) {
	c := &client{server: url.URL{Scheme: speaks.scheme(), Host: address}, protocol: speaks}

	for range connections {
		opened, err := speaks.dial(ctx, address)
		if err != nil {
			c.close()
			return nil, err
		}

		c.connections = append(c.connections, opened)
	}

	return c, nil
}

func (c *client) close() {
	for _, opened := range c.connections {
		opened.Close()
	}
}

// run makes the requests, and stops at the first that fails.
func (c *client) run(ctx context.Context, list requests) (served, error) {
	var taken, received atomic.Int64

	workers, ctx := errgroup.WithContext(ctx)
	started := time.Now()

	for worker := range len(c.connections) * c.protocol.streams() {
		workers.Go(func() error {
			for index := taken.Add(1) - 1; index < list.count && ctx.Err() == nil; index = taken.Add(1) - 1 {
				if list.rate > 0 {
					time.Sleep(time.Until(started.Add(time.Duration(float64(index) / list.rate * float64(time.Second)))))
				}

				object := list.object(index)
				if err := c.get(ctx, c.connections[worker%len(c.connections)], object); err != nil {
					return fmt.Errorf("%s: %w", object.AppendPath(nil), err)
				}

				received.Add(object.Size)
			}

			return ctx.Err()
		})
	}

	err := workers.Wait()

	return served{requests: list.count, bytes: received.Load(), elapsed: time.Since(started)}, err
}

var bodies = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func (c *client) get(ctx context.Context, over connection, object workload.Object) error {
	// A plainConnection sets a deadline instead, which costs less.
	if c.protocol != plainHTTP1 {
		limited, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()

		ctx = limited
	}

	location := c.server
	location.Path = string(object.AppendPath(nil))
	request := http.Request{Method: http.MethodGet, URL: &location, Header: http.Header{}}

	response, err := over.RoundTrip(request.WithContext(ctx))
	if err != nil {
		return err
	}
	defer response.Body.Close()

	body := bodies.Get().(*bytes.Buffer)
	defer bodies.Put(body)

	body.Reset()

	switch size, err := body.ReadFrom(response.Body); {
	case err != nil:
		return err
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("the status is %s", response.Status)
	case size != object.Size || !object.Holds(body.Bytes(), 0):
		return fmt.Errorf("the body of %d bytes is not the origin's", size)
	}

	return nil
}

func (p protocol) scheme() string {
	if p == plainHTTP1 {
		return "http"
	}

	return "https"
}

// streams returns how many requests a connection carries at once.
func (p protocol) streams() int {
	const http2Streams = 8

	if p == secureHTTP2 {
		return http2Streams
	}

	return 1
}

func (p protocol) dial(ctx context.Context, address string) (connection, error) {
	dialer := net.Dialer{Timeout: requestTimeout}

	if p == plainHTTP1 {
		socket, err := dialer.DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}

		return &plainConnection{Conn: socket, reader: bufio.NewReader(socket), writer: bufio.NewWriter(socket)}, nil
	}

	transport := http.Transport{
		DialContext:         dialer.DialContext,
		TLSClientConfig:     &tls.Config{RootCAs: localCertificate().roots},
		TLSHandshakeTimeout: requestTimeout,
		DisableCompression:  true,
		Protocols:           new(http.Protocols),
	}

	transport.Protocols.SetHTTP1(p == secureHTTP1)
	transport.Protocols.SetHTTP2(p == secureHTTP2)

	return transport.NewClientConn(ctx, p.scheme(), address)
}

// plainConnection uses net/http's writer and parser without its Transport, whose two goroutines for
// each connection would take much of the core that the client shares with the origin.
type plainConnection struct {
	net.Conn
	reader *bufio.Reader
	writer *bufio.Writer
}

func (c *plainConnection) RoundTrip(request *http.Request) (*http.Response, error) {
	if err := c.SetDeadline(time.Now().Add(requestTimeout)); err != nil {
		return nil, err
	}

	if err := request.Write(c.writer); err != nil {
		return nil, err
	}

	if err := c.writer.Flush(); err != nil {
		return nil, err
	}

	return http.ReadResponse(c.reader, request)
}
