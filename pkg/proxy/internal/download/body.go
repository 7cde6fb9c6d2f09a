package download

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

const (
	// maxFruitless bounds the attempts in a row that bring no new byte.
	maxFruitless = 3

	// Each attempt that follows a fruitless one waits this much longer than the last.
	retryPause = 100 * time.Millisecond
)

// Body reads a part of a body, over as many requests as that takes.
type Body struct {
	source   *Source
	ctx      context.Context
	response *backend.Response // nil between two requests
	unwanted func() bool       // the backend.Request.Unwanted of further requests

	position  int64 // the offset of the next byte that Read returns
	end       int64 // may be message.UnknownLength
	arrived   int64 // the offset of the next byte of response, which may be before position
	asked     int64 // the position at the latest request
	fruitless int
	err       error // why it has given up
}

// Read returns io.EOF only at the end of the part.
func (b *Body) Read(into []byte) (int, error) {
	for b.err == nil {
		if b.position == b.end || len(into) == 0 {
			return 0, b.endOrNil()
		}

		n, err := b.readResponse(into)

		switch {
		case err == io.EOF && b.end == message.UnknownLength && b.hasReachedEnd():
			b.end = b.position
		case err != nil && n == 0 && b.position != b.end:
			b.err = b.resume(err)
		}

		// A response that has failed fails again at the next call.
		if n > 0 {
			return n, b.endOrNil()
		}
	}

	return 0, b.err
}

func (b *Body) endOrNil() error {
	if b.position == b.end {
		return io.EOF
	}

	return nil
}

// hasReachedEnd reports whether the response that has just ended ran to the end of a body of unknown size.
func (b *Body) hasReachedEnd() bool {
	if b.response.Status != http.StatusPartialContent {
		return b.arrived == b.position
	}

	part, size, _ := semantics.ParseContentRange(b.response.Header, b.response.Length)

	return part.End == size
}

// readResponse drops the bytes before position, and counts only those after it.
func (b *Body) readResponse(into []byte) (int, error) {
	skipping := b.arrived < b.position

	if skipping {
		into = into[:min(int64(len(into)), b.position-b.arrived)]
	} else if b.end != message.UnknownLength {
		into = into[:min(int64(len(into)), b.end-b.position)]
	}

	n, err := b.response.Read(into)
	if b.arrived += int64(n); skipping {
		return 0, err
	}

	b.position = b.arrived

	return n, err
}

// resume asks for the rest after a response has broken off, or has ended short of the part.
func (b *Body) resume(cause error) error {
	b.Close()

	if cause == io.EOF {
		cause = io.ErrUnexpectedEOF
	}

	if b.position > b.asked {
		b.fruitless = 0
	}

	for err := cause; ; {
		// An origin that has just let a whole timeout pass in vain is not waited for again.
		hopeless := b.fruitless == maxFruitless || b.fruitless > 0 && backend.IsTimeout(err)

		switch {
		case errors.Is(err, ErrChanged):
			return fmt.Errorf("%v, and then: %w", cause, err)
		case hopeless, errors.Is(err, backend.ErrUnwanted):
			return err
		}

		select {
		case <-time.After(time.Duration(b.fruitless) * retryPause):
		case <-b.ctx.Done():
		}

		if b.ctx.Err() != nil {
			return b.ctx.Err()
		}

		b.fruitless++

		if err = b.ask(); err == nil {
			b.source.counters.FetchResumptions.Add(1)
			return nil
		}
	}
}

func (b *Body) ask() (err error) {
	b.asked = b.position
	b.response, b.arrived, err = b.source.fetch(b.ctx, semantics.Range{Start: b.position, End: b.end}, b.unwanted)

	return err
}

// YieldWhen replaces the backend.Request.Unwanted of the response and of further requests.
func (b *Body) YieldWhen(isUnwanted func() bool) {
	b.unwanted = isUnwanted
	b.response.YieldWhen(isUnwanted)
}

// IsFromStart reports whether the origin has answered the latest request with the whole body.
func (b *Body) IsFromStart() bool {
	return b.response != nil && b.response.Status == http.StatusOK
}

// SkipTo makes Read go on from a later offset.
func (b *Body) SkipTo(offset int64) {
	b.position, b.asked = offset, offset
}

// HasBegun reports whether a Read would find bytes without waiting.
func (b *Body) HasBegun() bool {
	return b.response == nil || b.response.HasBegun()
}

// Close gives the backend's connection back.
func (b *Body) Close() {
	if b.response != nil {
		b.response.Close()
		b.response = nil
	}
}
