package cache

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/esi"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

// This file has what a policy can ask of a fetch's bodies: that the request's is sent again, and that
// the response's is unpacked, waited for or made up.

// maxBuffered is the most of a body that is waited for. The rest streams.
const maxBuffered = 16 << 20

var errBodyUsed = policy.Unavailable(errors.New("the request's body has been sent once, and was not kept"))

// rewindBody makes the request's body ready to be sent from its start.
func rewindBody(request *backend.Request, client *policy.Client) error {
	if kept, ok := request.Body.(message.KeptBody); ok {
		request.Body = kept.Again()
	} else if request.Body != nil && client.BodyUsed {
		return errBodyUsed
	}

	return nil
}

// shapeBody carries out the parts of the treatment that come before the response is stored or relayed.
func (f *fetch) shapeBody() error {
	treatment := &f.Treatment
	if treatment.ClosesConnection {
		f.response.ForbidReuse()
	}

	switch {
	case f.Confirmed && treatment.ESIIfMarkup:
		treatment.ESI = f.stale.traits.Has(meta.ESI)
		return nil
	case f.Confirmed, f.isPartial(), f.Size == 0, f.Request.Method == http.MethodHead, f.originStatus == http.StatusPartialContent && !f.ranged:
		return nil
	}

	if treatment.Gunzip && !treatment.Gzip && semantics.IsGzipped(f.Response.Header) {
		if err := f.response.Unpack(&f.Response.Header); err != nil {
			return err
		}

		// The origin could not resume these bytes.
		f.Size, f.extent = message.UnknownLength, extent{part: semantics.Range{End: message.UnknownLength}}
	}

	if !treatment.Buffered {
		return nil
	}

	err := f.awaitBody()
	if err != nil && f.ctx.Err() == nil && !errors.Is(err, backend.ErrUnwanted) {
		f.cache.monitor.FetchFailures.Add(1)
		f.warn("the backend did not finish a body", err)
	}

	return err
}

func (f *fetch) awaitBody() error {
	treatment := &f.Treatment
	looksForESI := treatment.ESI && treatment.ESIIfMarkup

	start, whole, err := f.response.ReadAhead(maxBuffered)

	switch {
	case errors.Is(err, budget.ErrExhausted) && !looksForESI:
		return nil
	case err != nil:
		return err
	case whole:
		f.Size, f.part.End = f.response.Length, f.response.Length
	}

	hasMarkup, err := inspectBody(start, semantics.IsGzipped(f.Response.Header), looksForESI)
	if err != nil && whole {
		return fmt.Errorf("its gzip coding is broken: %w", err)
	}

	if looksForESI {
		treatment.ESI = hasMarkup
	}

	return nil
}

// inspectBody checks a body's gzip, and looks for ESI markup if that is wanted.
func inspectBody(body []byte, gzipped, looksForESI bool) (hasMarkup bool, err error) {
	var plain io.Reader = bytes.NewReader(body)

	if gzipped = gzipped && len(body) > 0; gzipped {
		unpacker := &coding.Unpacker{Packed: plain}
		defer unpacker.Release()

		plain = io.LimitReader(unpacker, maxPlainSize)
	}

	if looksForESI {
		hasMarkup, err = esi.HasMarkup(plain)
	}

	if gzipped && err == nil {
		_, err = io.Copy(io.Discard, plain)
	}

	return hasMarkup, err
}

// takeSynthetic makes the response that the policy has made up the fetch's own, to be stored like a backend's.
func (f *fetch) takeSynthetic() {
	f.closeResponse()

	f.response = backend.NewResponse(f.Synthetic.Status, f.Synthetic.Header, f.Synthetic.Body)
	f.Response, f.Size, f.Confirmed, f.Err = f.response.Response, f.response.Length, false, nil
	f.extent, f.whole = extent{part: semantics.Range{End: f.Size}}, true
	f.ticket, f.now = f.cache.engine.Ticket(), time.Now()
}
