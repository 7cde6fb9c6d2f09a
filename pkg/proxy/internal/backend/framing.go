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

// frame works out where the body ends (RFC 9112, 6.3), and removes the framing fields from the header.
func (r *Response) frame(request *Request) error {
	if r.Status == http.StatusSwitchingProtocols {
		r.reusable = false

		return r.checkUpgrade(request)
	}

	length, err := contentLength(r.Header)
	coding := r.Header.Combined("Transfer-Encoding")

	// With both fields, a proxy between the origin and us may disagree about where the body ends.
	if r.Header.Has("Transfer-Encoding") && r.Header.Has("Content-Length") {
		r.reusable = false
	}

	switch {
	case r.Status == http.StatusNoContent && length > 0 && r.conn.server.literal:
		return errors.New("a 204 has a body")
	case !message.AllowsBody(r.Status):
		r.Length = 0
		r.reusable = r.reusable && !announcesBody(r.Header)
	case request.Method == http.MethodHead:
		r.Length = length
		r.reusable = r.reusable && length == 0
	case strings.ToLower(coding) == "chunked":
		r.Length, r.remaining = message.UnknownLength, message.UnknownLength
		r.chunks = httputil.NewChunkedReader(r.conn.reader)
	case coding != "" && !strings.EqualFold(coding, "identity"):
		// We decode only chunked, and sent no TE field that offers another coding.
		return fmt.Errorf("the transfer coding %.80q was not asked for", coding)
	case err != nil:
		return err
	case length != message.UnknownLength:
		r.Length, r.remaining = length, length
	default:
		// The body ends when the connection closes. Only a Content-Range can reveal that it closed too
		// soon.
		r.Length = r.rangeLength()
		r.remaining = r.Length
		r.reusable = false
	}

	r.Header.DeleteHopByHop()
	r.Header.Delete("Content-Length")

	if !r.Header.Has("Date") {
		r.Header.Add("Date", message.FormatDate(r.Received))
	}

	return nil
}

// checkUpgrade accepts a 101 only for a protocol that the request offered.
func (r *Response) checkUpgrade(request *Request) error {
	offered := request.Header.Has("Upgrade")

	for protocol := range message.Members(r.Header.Combined("Upgrade")) {
		offered = offered && request.Header.Lists("Upgrade", protocol)
	}

	if !offered {
		return errors.New("the backend switched to a protocol that the request did not offer")
	}

	return nil
}

// rangeLength returns the length that the Content-Range of a 206 implies, or UnknownLength.
func (r *Response) rangeLength() int64 {
	var first, last int64

	_, err := fmt.Sscanf(r.Header.Get("Content-Range"), "bytes %d-%d/", &first, &last)
	if r.Status != http.StatusPartialContent || err != nil || first < 0 || last < first || last == math.MaxInt64 {
		return message.UnknownLength
	}

	return last - first + 1
}

// contentLength parses Content-Length, which may repeat the same number (RFC 9110, 8.6).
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
