package scripttest

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// exchange is a request, and what must hold of its response.
type exchange struct {
	expectation
	method  string
	url     string
	headers repeated
	upload  string
}

// clientOptions say how the requests of one command are made.
type clientOptions struct {
	count, parallel int
	background      bool
	socket, caFile  string
	http2           bool
}

// backgroundRequests are those that "http wait" has yet to collect.
type backgroundRequests struct {
	results []chan error
	started atomic.Int64
}

func httpCommand(s *script, args []string) (string, error) {
	switch {
	case len(args) == 1 && args[0] == "wait":
		return "", s.background.wait()
	case len(args) == 2 && args[0] == "started":
		return "", s.background.awaitStarted(args[1])
	}

	_, options := parseExchange(s, args, 1)

	exchanges := make([]*exchange, options.count)
	for i := range exchanges {
		exchanges[i], _ = parseExchange(s, args, i+1)
	}

	client := options.newClient(s)
	if !options.background {
		return runExchanges(client, exchanges, options.parallel, new(atomic.Int64))
	}

	result := make(chan error, 1)
	s.background.results = append(s.background.results, result)

	go func() {
		_, err := runExchanges(client, exchanges, options.parallel, &s.background.started)
		result <- err
	}()

	return "", nil
}

func parseExchange(s *script, template []string, number int) (*exchange, clientOptions) {
	var args []string
	for _, arg := range template {
		args = append(args, strings.ReplaceAll(arg, "{n}", strconv.Itoa(number)))
	}

	var options clientOptions

	e := new(exchange)

	flags := flag.NewFlagSet("http", flag.ContinueOnError)
	e.expectation.register(s, flags)
	flags.StringVar(&e.method, "X", http.MethodGet, "")
	flags.Var(&e.headers, "H", "")
	flags.StringVar(&e.upload, "d", "", "")
	flags.Func("upload", "", func(name string) error {
		e.upload = s.ReadFile(name)

		return nil
	})
	flags.IntVar(&options.count, "n", 1, "")
	flags.IntVar(&options.parallel, "parallel", 1, "")
	flags.BoolVar(&options.background, "background", false, "")
	flags.StringVar(&options.socket, "unix", "", "")
	flags.StringVar(&options.caFile, "cacert", "", "")
	flags.BoolVar(&options.http2, "h2", false, "")

	args = s.parse(flags, args)
	s.usage(len(args) == 1 && options.count > 0 && options.parallel > 0, "http [flags] URL")

	e.url = args[0]
	if strings.HasPrefix(e.url, "/") {
		e.url = s.Getenv("MSE") + e.url
	}

	return e, options
}

func (o clientOptions) newClient(s *script) *http.Client {
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: o.parallel, Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(!o.http2)
	transport.Protocols.SetHTTP2(o.http2)
	transport.Protocols.SetUnencryptedHTTP2(o.http2)

	if o.socket != "" {
		socket := s.MkAbs(o.socket)
		transport.DialContext = func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) }
	}

	if o.caFile != "" {
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		transport.TLSClientConfig.RootCAs.AppendCertsFromPEM([]byte(s.ReadFile(o.caFile)))
	}

	return &http.Client{
		Transport:     transport,
		Timeout:       2 * waitLimit,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// runExchanges returns the transcript of the first that fails, or else of the last.
func runExchanges(client *http.Client, exchanges []*exchange, parallel int, started *atomic.Int64) (string, error) {
	defer client.CloseIdleConnections()

	var failed atomic.Pointer[string]
	var last string

	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(parallel)

	for i, e := range exchanges {
		group.Go(func() error {
			transcript, err := e.run(ctx, client, started)
			if err != nil {
				failed.CompareAndSwap(nil, &transcript)

				return fmt.Errorf("%s %s: %w", e.method, e.url, err)
			}

			if i == len(exchanges)-1 {
				last = transcript
			}

			return nil
		})
	}

	if err := group.Wait(); err != nil {
		return *failed.Load(), err
	}

	return last, nil
}

func (e *exchange) run(ctx context.Context, client *http.Client, started *atomic.Int64) (string, error) {
	request, err := http.NewRequestWithContext(ctx, e.method, e.url, strings.NewReader(e.upload))
	if err != nil {
		return "", err
	}

	for _, line := range e.headers {
		request.Header.Add(splitHeader(line))
	}

	if host := request.Header.Get("Host"); host != "" {
		request.Host = host
	}

	if e.byteRange != "" {
		request.Header.Set("Range", "bytes="+e.byteRange)
	}

	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()

	return e.check(response, started)
}

func (b *backgroundRequests) wait() error {
	var failures []error
	for _, result := range b.results {
		failures = append(failures, <-result)
	}

	b.results = nil
	b.started.Store(0)

	return errors.Join(failures...)
}

func (b *backgroundRequests) awaitStarted(want string) error {
	return eventually(func() error {
		if got := strconv.FormatInt(b.started.Load(), 10); got != want {
			return fmt.Errorf("%s requests have a byte of the body, not %s", got, want)
		}

		return nil
	})
}
