package backend

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// This file decides whether a connection may carry another request, which may be another user's. It may
// not if the origin could still send bytes for this request, or could treat the next request as coming
// from this user.

// connectionSchemes authenticate a connection instead of a request (RFC 4559, 6).
var connectionSchemes = []string{"NTLM", "Negotiate", "Kerberos"}

// authenticatesConnection reports whether the request has credentials in one of the connectionSchemes.
func (r *Request) authenticatesConnection() bool {
	return slices.ContainsFunc(r.Header, func(field message.Field) bool {
		return field.Is("Authorization") && slices.ContainsFunc(connectionSchemes, func(scheme string) bool {
			return len(field.Value) >= len(scheme) && strings.EqualFold(field.Value[:len(scheme)], scheme)
		})
	})
}

// owner returns the id of the client connection if the request is a round of such a login, and otherwise
// anyClient.
func (r *Request) owner() uint64 {
	if r.authenticatesConnection() {
		return r.Connection
	}

	return anyClient
}

// restrictReuse forbids or limits the reuse of the connection, if the request makes reuse unsafe.
func (r *Response) restrictReuse(request *Request) {
	if request.Header.Lists("Connection", "close") {
		r.reusable = false
	}

	// A login takes several rounds on one connection. That connection is kept for
	// the client's next round, and closed as soon as it may be logged in.
	if request.authenticatesConnection() {
		r.conn.owner = request.Connection
		r.reusable = r.reusable && r.Status == http.StatusUnauthorized && request.Connection != anyClient
	} else if request.Body != nil && !hasUsedBody(request.Method, r.Status) {
		r.reusable = false
	}
}

// ForbidReuse has the connection closed after the response.
func (r *Response) ForbidReuse() {
	r.reusable = false
}

// hasUsedBody guesses whether the origin has read the request's body. An origin that left the body unread
// would parse it as the start of the next request.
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

const versionPrefix = "HTTP/"

// requestFinder looks in a request's body for text that could be a request line. If the origin parsed that
// line as a request, its answer would go to the next user of the connection.
type requestFinder struct {
	found bool
	tail  []byte // the end of the previous part, because versionPrefix may span two parts
}

func (f *requestFinder) scan(part []byte) {
	const overlap = len(versionPrefix) - 1

	f.tail = append(f.tail, part[:min(len(part), overlap)]...)
	f.found = f.found || bytes.Contains(f.tail, []byte(versionPrefix)) || bytes.Contains(part, []byte(versionPrefix))

	if len(part) < overlap {
		part = f.tail
	}

	f.tail = append(f.tail[:0], part[max(0, len(part)-overlap):]...)
}
