package admin

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"mse/internal/observe"
)

// maxLineBytes is far more than the JSON of the largest transaction or table.
const maxLineBytes = 64 << 20

// Lookup tells what the server has stored for a request, or why it has nothing.
func (c *Client) Lookup(ctx context.Context, request observe.LookupRequest) (observe.Lookup, error) {
	return post[observe.Lookup](ctx, c, lookupPath, request)
}

// WatchLog returns once the server records transactions. The stream ends with ctx.
func (c *Client) WatchLog(ctx context.Context, request observe.LogRequest) (*Stream[observe.LogEntry], error) {
	return openStream[observe.LogEntry](ctx, c, logPath, request)
}

// WatchTop returns once the server counts requests. The stream ends with ctx, or after the request's duration.
func (c *Client) WatchTop(ctx context.Context, request observe.TopRequest) (*Stream[observe.Top], error) {
	return openStream[observe.Top](ctx, c, topPath, request)
}

// Stream is an answer that goes on. The caller must close it.
type Stream[Item any] struct {
	address string
	body    io.Closer
	lines   *bufio.Scanner
}

func openStream[Item any](ctx context.Context, c *Client, path string, request any) (*Stream[Item], error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}

	response, err := c.send(ctx, http.MethodPost, path, body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.address, err)
	}

	if response.StatusCode != http.StatusOK || response.Header.Get(apiHeader) == "" {
		defer response.Body.Close()

		return nil, fmt.Errorf("%s: %w", c.address, readAnswer(response, nil))
	}

	lines := bufio.NewScanner(response.Body)
	lines.Buffer(nil, maxLineBytes)

	return &Stream[Item]{address: c.address, body: response.Body, lines: lines}, nil
}

// Next waits for an item. It returns io.EOF if the stream has ended as it was asked to.
func (s *Stream[Item]) Next() (item Item, err error) {
	var failure errorAnswer

	switch scanned := s.lines.Scan(); {
	case errors.Is(s.lines.Err(), io.ErrUnexpectedEOF) && !json.Valid(s.lines.Bytes()):
		err = errors.New("the server hung up")
	case !scanned && s.lines.Err() == nil:
		return item, io.EOF
	case !scanned:
		err = rootCause(s.lines.Err())
	case bytes.HasPrefix(s.lines.Bytes(), []byte(`{"error":`)) && json.Unmarshal(s.lines.Bytes(), &failure) == nil:
		err = errors.New(failure.Error)
	default:
		err = json.Unmarshal(s.lines.Bytes(), &item)
	}

	if err != nil {
		return item, fmt.Errorf("%s: %w", s.address, err)
	}

	return item, nil
}

// Close ends the stream.
func (s *Stream[Item]) Close() {
	s.body.Close()
}
