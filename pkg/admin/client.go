package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mse/internal/unixsocket"
	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
)

const dialTimeout = 5 * time.Second

// ErrNotRunning is wrapped by a Client's errors when nothing listens at its address.
var ErrNotRunning = errors.New("no server is listening")

// ErrNoAddress is ClientFor's error for a configuration without an admin API.
var ErrNoAddress = errors.New("the configuration has no admin address")

// Client talks to one node. Its errors start with the node's address.
type Client struct {
	address string
	token   string
	http    *http.Client
}

// IsSocketPath reports whether an address is the path of a Unix socket rather than "host:port".
func IsSocketPath(address string) bool {
	return strings.Contains(address, "/") || !strings.Contains(address, ":")
}

// NewClient makes a client for the path of a Unix socket, or for "host:port"
// with a token. It connects on first use.
func NewClient(address, token string) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()

		if IsSocketPath(address) {
			return unixsocket.Dial(ctx, address)
		}

		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}

	return &Client{address: address, token: token, http: &http.Client{
		Transport:     &http.Transport{DialContext: dial, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// ClientFor makes a client for the server that runs with these settings.
func ClientFor(settings conf.Serve) (*Client, error) {
	if settings.Admin == "" {
		return nil, ErrNoAddress
	}

	if IsSocketPath(settings.Admin) {
		return NewClient(settings.Admin, ""), nil
	}

	token, err := ReadToken(settings.AdminTokenFile)
	if err != nil {
		return nil, err
	}

	return NewClient(settings.Admin, token), nil
}

// Address returns where the client connects.
func (c *Client) Address() string {
	return c.address
}

// Purge purges all variants of a URL. A URL that is only a path is purged for every host.
func (c *Client) Purge(ctx context.Context, url string, mode engine.PurgeMode) (PurgeResult, error) {
	return post[PurgeResult](ctx, c, purgePath, purgeRequest{URL: url, Soft: mode == engine.Soft})
}

// PurgeTags is Purge for the objects that have any of the tags.
func (c *Client) PurgeTags(ctx context.Context, tags []string, mode engine.PurgeMode) (PurgeResult, error) {
	return post[PurgeResult](ctx, c, purgePath, purgeRequest{Tags: tags, Soft: mode == engine.Soft})
}

// Ban invalidates the stored objects that match an expression.
func (c *Client) Ban(ctx context.Context, expression string) (BanResult, error) {
	return post[BanResult](ctx, c, banPath, banRequest{expression})
}

// Offline takes a book or a store out of service. If the node does not know the ID, the error
// wraps conf.ErrUnknownDevice; the same holds for Online and Reset.
func (c *Client) Offline(ctx context.Context, id string) error {
	return c.command(ctx, offlinePath, deviceRequest{id})
}

// Online puts a book or a store back into service.
func (c *Client) Online(ctx context.Context, id string) error {
	return c.command(ctx, onlinePath, deviceRequest{id})
}

// Reset empties a book or a store and puts it into service.
func (c *Client) Reset(ctx context.Context, id string) error {
	return c.command(ctx, resetPath, deviceRequest{id})
}

// Reload makes the server read its configuration again, and returns its warnings.
func (c *Client) Reload(ctx context.Context) ([]string, error) {
	answer, err := post[reloadAnswer](ctx, c, reloadPath, nothing{})

	return answer.Warnings, err
}

// Status returns the server's state.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, statusPath, nil)
}

// Counters samples all of the server's counters.
func (c *Client) Counters(ctx context.Context) ([]counter.Sample, error) {
	received, err := call[[]wireSample](ctx, c, http.MethodGet, countersPath, nil)

	var samples []counter.Sample
	for _, wire := range received {
		samples = append(samples, wire.sample())
	}

	return samples, err
}

// Occupancy returns a map of each store's fill, divided into the given number of cells.
func (c *Client) Occupancy(ctx context.Context, cells int) ([]engine.StoreMap, error) {
	return call[[]engine.StoreMap](ctx, c, http.MethodGet, occupancyPath+"?cells="+strconv.Itoa(cells), nil)
}

func (c *Client) command(ctx context.Context, path string, request any) error {
	_, err := post[nothing](ctx, c, path, request)

	return err
}

func post[Answer any](ctx context.Context, c *Client, path string, request any) (Answer, error) {
	body, _ := json.Marshal(request) // strings and booleans always encode

	return call[Answer](ctx, c, http.MethodPost, path, body)
}

func call[Answer any](ctx context.Context, c *Client, method, path string, body []byte) (Answer, error) {
	var answer Answer

	if err := c.exchange(ctx, method, path, body, &answer); err != nil {
		return answer, fmt.Errorf("%s: %w", c.address, err)
	}

	return answer, nil
}

func (c *Client) exchange(ctx context.Context, method, path string, body []byte, answer any) error {
	response, err := c.send(ctx, method, path, body)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	return readAnswer(response, answer)
}

func (c *Client) send(ctx context.Context, method, path string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://mse"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}

	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}

	response, err := c.http.Do(request)
	if err != nil {
		return nil, explainFailure(ctx, err)
	}

	return response, nil
}

func explainFailure(ctx context.Context, err error) error {
	switch {
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ENOENT):
		return ErrNotRunning
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return errors.New("no answer in time; the request may still take effect")
	case errors.Is(err, io.EOF):
		return errors.New("the server hung up without an answer")
	}

	return rootCause(err)
}

// rootCause drops the layers in which net and net/http repeat the address.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}

	return err
}

// readAnswer decodes a response, after checking that it comes from the admin API. If the operator
// names the cache's own port by mistake, an origin may answer 200, though nothing was purged.
func readAnswer(response *http.Response, answer any) error {
	if response.Header.Get(apiHeader) == "" {
		return fmt.Errorf("this is not the admin address of an mse server: it answered %s", response.Status)
	}

	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes))
	if response.StatusCode == http.StatusOK {
		return decoder.Decode(answer)
	}

	var failure errorAnswer
	if decoder.Decode(&failure) != nil || failure.Error == "" {
		return fmt.Errorf("the server answered %s", response.Status)
	}

	if response.StatusCode == http.StatusNotFound {
		return unknownID(failure.Error)
	}

	return errors.New(failure.Error)
}

// unknownID wraps ErrUnknownBackend or conf.ErrUnknownDevice, and keeps the server's message.
type unknownID string

func (u unknownID) Error() string { return string(u) }

func (u unknownID) Unwrap() error {
	if strings.HasPrefix(string(u), ErrUnknownBackend.Error()) {
		return ErrUnknownBackend
	}

	return conf.ErrUnknownDevice
}
