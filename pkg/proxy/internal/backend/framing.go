package backend

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httputil"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// frame finds where the body ends (RFC 9112, 6.3), and removes the fields that said so.
func (r *Response) frame(request *Request) error {
	if r.Status == http.StatusSwitchingProtocols {
		r.reusable = false
		if !request.Header.Has("Upgrade") {
			return errors.New("a switch of protocols that was not asked for")
		}

		return nil
	}

	length, err := contentLength(r.Header)
	coding := strings.ToLower(r.Header.Combined("Transfer-Encoding"))

	switch {
	case !message.AllowsBody(r.Status):
		r.Length = 0
	case request.Method == http.MethodHead:
		r.Length = length
	case strings.Contains(coding, ",") || strings.Contains(coding, "gzip") || coding == "deflate" || coding == "compress":
		return fmt.Errorf("the transfer coding %.80q was not asked for", coding)
	case coding == "chunked":
		r.Length, r.remaining = message.UnknownLength, message.UnknownLength
		r.chunks = httputil.NewChunkedReader(r.link.reader)
		r.reusable = r.reusable && !r.Header.Has("Content-Length")
	case coding == "" && err != nil:
		return err
	case coding == "" && length != message.UnknownLength:
		r.Length, r.remaining = length, length
	default:
		// It ends with the connection, as does one whose last coding is not chunked.
		r.Length, r.remaining = message.UnknownLength, message.UnknownLength
		r.reusable = false
	}

	r.Header.DeleteHopByHop()
	r.Header.Delete("Content-Length")

	if !r.Header.Has("Date") {
		r.Header.Add("Date", message.FormatDate(r.Received))
	}

	return nil
}

// contentLength accepts a number that is repeated (RFC 9110, 8.6).
func contentLength(header message.Header) (int64, error) {
	if !header.Has("Content-Length") {
		return message.UnknownLength, nil
	}

	list := header.Combined("Content-Length")
	first, _, _ := strings.Cut(list, ",")
	length, valid := message.ParseDigits(message.TrimSpace(first), math.MaxInt64)

	for member := range message.Members(list) {
		valid = valid && member == message.TrimSpace(first)
	}

	if !valid || length == math.MaxInt64 {
		return message.UnknownLength, fmt.Errorf("invalid Content-Length %.80q", list)
	}

	return length, nil
}
