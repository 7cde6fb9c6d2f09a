package backend

import (
	"io"
	"strings"
	"time"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// This file has the ways in which a policy can change how a body arrives. Each comes before the first Read.

// NewResponse returns a response that no backend has sent.
func NewResponse(status int, header message.Header, body string) *Response {
	now := time.Now()

	return &Response{
		Response: semantics.Response{Status: status, Header: header, Sent: now, Received: now},
		Length:   int64(len(body)),
		ahead:    []byte(body),
	}
}

// Unpack has a gzip body unpacked as it is read, and makes a header say so.
func (r *Response) Unpack(header *message.Header) error {
	if !r.memory.Add(budget.Download, coding.UnpackerMemory) {
		return errNoMemory
	}

	r.plain, r.Length = &coding.Unpacker{Packed: framedReader{r}}, message.UnknownLength

	header.Delete("Content-Encoding", "Accept-Ranges")
	semantics.DeleteDigests(header)

	if tag := header.Get("ETag"); tag != "" && !strings.HasPrefix(tag, semantics.WeakPrefix) {
		header.Set("ETag", semantics.WeakPrefix+tag)
	}

	return nil
}

type framedReader struct {
	response *Response
}

func (f framedReader) Read(into []byte) (int, error) {
	return f.response.readFramed(into)
}

// ReadAhead waits for the body, or for a little more than limit bytes of it, and returns what has come.
// Read still gives all of it. If the body is whole, its Length is then known. When memory runs out, the
// error is budget.ErrExhausted, and the response can still be read.
func (r *Response) ReadAhead(limit int64) (start []byte, whole bool, err error) {
	start, err = message.ReadAhead(r, r.Length, limit, func(bytes int) bool { return r.memory.Add(budget.Download, int64(bytes)) })
	r.ahead = start

	switch {
	case err == io.EOF:
		if r.plain != nil {
			r.plain.Release()
		}

		r.plain, r.Length = nil, int64(len(start))

		return start, true, nil
	case err == nil && int64(len(start)) <= limit:
		return start, false, errNoMemory
	default:
		return start, false, err
	}
}
