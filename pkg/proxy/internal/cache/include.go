package cache

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// include reports whether some of the fragment was written, after which its failure is the page's.
func (x *exchange) include(output io.Writer, source string) (started bool, err error) {
	x.page.includes++

	switch {
	case x.rules.ESILevel >= x.policy.ESIMaxDepth:
		return false, errors.New("it is nested deeper than esi_max_depth")
	case x.page.includes > x.policy.ESIMaxIncludes:
		return false, errors.New("the page has more than esi_max_includes")
	}

	request, backendID, err := x.includeRequest(source)
	if err != nil {
		return false, err
	}

	receiver := &fragment{output: output}

	included := x.cache.newExchange(x.ctx, x.policy, request, receiver)
	included.page, included.sanitised = x.page, true
	included.rules.ESILevel = x.rules.ESILevel + 1

	// A client that named that host would reach another backend, so the keys must differ.
	if backendID != "" {
		included.source = backendID
		included.rules.Decision.Backend = backendID
		included.rules.Decision.Key = backendID + " " + request.URL()
	}

	err = included.run()
	included.count()
	included.release()

	return receiver.started, cmp.Or(receiver.refusal, err)
}

// includeRequest allows the page's own host, and those of the backends.
func (x *exchange) includeRequest(source string) (request *message.Request, backendID string, err error) {
	x.sanitise()

	host, target, err := resolve(x.request, source)
	if err != nil {
		return nil, "", err
	}

	request = x.request.Clone()
	request.Method, request.Target, request.Body = http.MethodGet, target, nil
	request.Header = slices.DeleteFunc(request.Header, semantics.IsCondition)
	request.Header.Delete("Range", "Accept-Encoding", "Content-Type", "Content-Encoding")

	if host == request.Host {
		return request, x.source, nil
	}

	backendID, known := x.policy.Backends.WithHost(host)
	if !known {
		return nil, "", errors.New("its host is neither the page's nor a backend's")
	}

	request.Host = host
	request.Header.Delete("Cookie", "Authorization")

	return request, backendID, nil
}

// resolve reads a reference that is relative to a request's URL.
func resolve(base *message.Request, reference string) (host, target string, err error) {
	baseURL, err := url.Parse(base.URL())
	if err != nil {
		return "", "", err
	}

	resolved, err := baseURL.Parse(strings.ReplaceAll(reference, " ", "%20"))
	if err != nil {
		return "", "", err
	}

	if resolved.Scheme != "http" && resolved.Scheme != "https" || !message.IsTarget(resolved.RequestURI()) {
		return "", "", errors.New("it is not an HTTP URL")
	}

	return message.NormalHost(resolved.Scheme, resolved.Host), resolved.RequestURI(), nil
}

// fragment receives the response to an include.
type fragment struct {
	output  io.Writer
	refusal error
	started bool
}

func (*fragment) Inform(int, message.Header) {}

func (f *fragment) Begin(status int, header message.Header, _ int64) {
	if status != http.StatusOK && status != http.StatusNoContent {
		f.refusal = badStatus(status)
	} else if header.Has("Content-Encoding") {
		f.refusal = errors.New("it has a content coding")
	}
}

func (f *fragment) Send(pieces [][]byte) error {
	if f.refusal != nil {
		return f.refusal
	}

	for _, piece := range pieces {
		f.started = true

		if _, err := f.output.Write(piece); err != nil {
			return err
		}
	}

	return nil
}
