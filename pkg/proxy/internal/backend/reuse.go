package backend

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// This file decides whether a connection may carry another request, which may
// be another user's. It may not if the origin could still send something for
// this request, or could take the next request for this user's.

// connectionSchemes authenticate a connection instead of a request (RFC 4559, 6).
var connectionSchemes = []string{"NTLM", "Negotiate", "Kerberos"}

// logsInConnection reports whether a request has credentials of such a scheme.
func (r *Request) logsInConnection() bool {
	return slices.ContainsFunc(r.Header, func(field message.Field) bool {
		return field.Is("Authorization") && slices.ContainsFunc(connectionSchemes, func(scheme string) bool {
			return len(field.Value) >= len(scheme) && strings.EqualFold(field.Value[:len(scheme)], scheme)
		})
	})
}

// owner returns the client connection whose login a request is part of, or anyClient.
func (r *Request) owner() uint64 {
	if r.logsInConnection() {
		return r.Connection
	}

	return anyClient
}

// restrictReuse applies what the request means for the connection.
func (r *Response) restrictReuse(request *Request) {
	// A login takes several rounds on one connection. That connection is kept for
	// the client's next round, and closed as soon as it may be logged in.
	if request.logsInConnection() {
		r.link.owner = request.Connection
		r.reusable = r.reusable && r.Status == http.StatusUnauthorized && request.Connection != anyClient
	} else if request.Body != nil && !hasUsedBody(request.Method, r.Status) {
		r.reusable = false
	}
}

// hasUsedBody guesses whether the origin has read the request's body. An origin that
// has not, and keeps the connection, takes the body for the start of the next request.
func hasUsedBody(method string, status int) bool {
	needsBody := method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch

	return needsBody && (status < http.StatusMultipleChoices || status == http.StatusSeeOther)
}

// announcesBody reports whether a head has framing for a body that is not empty.
// Where no body may follow, as after HEAD or in a 304, a faulty origin sends it anyway.
func announcesBody(header message.Header) bool {
	length, err := contentLength(header)

	return length > 0 || err != nil || header.Has("Transfer-Encoding")
}

const versionMark = "HTTP/"

// requestFinder looks for what may be a request line in a body. Should the origin
// not read that body after all, its answer to the line would go to the next user.
type requestFinder struct {
	found bool
	tail  []byte // the end of the last part, as the mark may span two parts
}

func (f *requestFinder) scan(part []byte) {
	const overlap = len(versionMark) - 1

	f.tail = append(f.tail, part[:min(len(part), overlap)]...)
	f.found = f.found || bytes.Contains(f.tail, []byte(versionMark)) || bytes.Contains(part, []byte(versionMark))

	if len(part) < overlap {
		part = f.tail
	}

	f.tail = append(f.tail[:0], part[max(0, len(part)-overlap):]...)
}
