package esi

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// FragmentRequest returns the request for an include. It has the fields of the page's
// request, less those that concern the page's own body. Credentials stay with their host.
func FragmentRequest(page *message.Request, source string) (*message.Request, error) {
	host, target, err := page.Resolve(source)
	if err != nil {
		return nil, err
	}

	request := page.Clone()
	request.Method, request.Host, request.Target, request.Body = http.MethodGet, host, target, nil
	request.Header = slices.DeleteFunc(request.Header, semantics.IsCondition)
	request.Header.Delete("Range", "Accept-Encoding", "Content-Type", "Content-Encoding")

	if host != page.Host {
		request.Header.Delete("Cookie", "Authorization")
	}

	return request, nil
}

// fragment is the message.Responder that takes the response to an include.
type fragment struct {
	output  io.Writer
	refusal error // why the response is of no use
	started bool  // some of it has been written
}

func (*fragment) Inform(int, message.Header) {}

func (f *fragment) Begin(status int, header message.Header, _ int64) {
	if status != http.StatusOK && status != http.StatusNoContent {
		f.refusal = fmt.Errorf("its status is %d", status)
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

// outcome returns why the include failed, given the error of the request for it.
func (f *fragment) outcome(err error) error {
	return cmp.Or(f.refusal, err)
}
