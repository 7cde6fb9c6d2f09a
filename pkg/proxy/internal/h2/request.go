package h2

import (
	"math"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2/hpack"

	"mse/pkg/proxy/internal/message"
)

// request is a message.Request together with the memory that its strings point into.
type request struct {
	message.Request

	text            []byte
	expectsContinue bool
}

// pseudoFields are the fields that stand for the request line. An empty one was absent.
type pseudoFields struct {
	method, scheme, authority, path string
}

// parse reports false for a malformed request (RFC 9113, 8.1.1, 8.2, 8.3 and 8.5).
func (r *request) parse(h *head) bool {
	r.Request = message.Request{Protocol: "HTTP/2.0", Header: r.Header[:0], BodyLength: message.UnknownLength}
	r.text, r.expectsContinue = r.text[:0], false

	var pseudo pseudoFields

	fields := h.fields
	for ; len(fields) > 0 && fields[0].IsPseudo(); fields = fields[1:] {
		if !pseudo.set(fields[0]) {
			return false
		}
	}

	r.Method, r.Host, r.Target = pseudo.method, pseudo.authority, pseudo.path
	if r.Method == http.MethodConnect {
		r.Target = r.Host
	}

	if !pseudo.areComplete() || !r.addFields(fields, pseudo.scheme) || !httpguts.ValidHostHeader(r.Host) {
		return false
	}

	if h.endsStream {
		if r.BodyLength > 0 {
			return false
		}

		r.BodyLength = 0
	}

	return true
}

func (p *pseudoFields) set(field hpack.HeaderField) bool {
	var slot *string

	switch field.Name {
	case ":method":
		slot = &p.method
	case ":scheme":
		slot = &p.scheme
	case ":authority":
		slot = &p.authority
	case ":path":
		slot = &p.path
	default:
		return false
	}

	first := *slot == ""
	*slot = field.Value

	return first && field.Value != "" && isValidValue(field.Value)
}

func (p *pseudoFields) areComplete() bool {
	switch {
	case p.method == http.MethodConnect:
		return p.authority != "" && p.scheme == "" && p.path == ""
	case !httpguts.ValidHeaderFieldName(p.method), p.scheme != "https" && p.scheme != "http":
		return false
	default:
		return strings.HasPrefix(p.path, "/") || p.path == "*" && p.method == http.MethodOptions
	}
}

func (r *request) addFields(fields []hpack.HeaderField, scheme string) bool {
	sawHost, sawCookie := false, false

	for i, field := range fields {
		if !isValidField(field) {
			return false
		}

		switch {
		case field.Name == "host":
			if sawHost || r.Host != "" && !isSameHost(scheme, r.Host, field.Value) {
				return false
			}

			if sawHost = true; r.Host == "" {
				r.Host = field.Value
			}
		case field.Name == "content-length":
			length, valid := message.ParseDigits(field.Value, math.MaxInt64)
			if !valid || length == math.MaxInt64 || r.BodyLength != message.UnknownLength && r.BodyLength != length {
				return false
			}

			r.BodyLength = length
		case field.Name == "cookie":
			if !sawCookie {
				sawCookie = true
				r.Header.Add("Cookie", r.joinCookies(fields[i:]))
			}
		case field.Name == "expect" && strings.EqualFold(field.Value, "100-continue"):
			r.expectsContinue = true
		default:
			r.Header.Add(r.capitalize(field.Name), field.Value)
		}
	}

	return true
}

// isSameHost ignores case and the scheme's default port (RFC 9113, 8.3.1). It first checks the host's
// characters, because Unicode folds some others to ASCII letters.
func isSameHost(scheme, authority, host string) bool {
	return httpguts.ValidHostHeader(host) && message.NormalHost(scheme, authority) == message.NormalHost(scheme, host)
}

// joinCookies makes one field of the crumbs, as an HTTP/1.1 backend needs it (RFC 9113, 8.2.3).
func (r *request) joinCookies(fields []hpack.HeaderField) string {
	start := len(r.text)

	for _, field := range fields {
		if field.Name != "cookie" || field.Value == "" {
			continue
		}

		if len(r.text) > start {
			r.text = append(r.text, "; "...)
		}

		r.text = append(r.text, field.Value...)
	}

	return message.View(r.text[start:])
}

// capitalize gives a name its usual HTTP/1.1 spelling, on which some backends depend.
func (r *request) capitalize(name string) string {
	start := len(r.text)
	r.text = append(r.text, name...)

	spelled := r.text[start:]
	for i, letter := range spelled {
		if (i == 0 || spelled[i-1] == '-') && 'a' <= letter && letter <= 'z' {
			spelled[i] = letter - 'a' + 'A'
		}
	}

	return message.View(spelled)
}

// hasUsableTarget reports whether the target can go into the HTTP/1.1 request to a backend.
func (r *request) hasUsableTarget() bool {
	if r.Method == http.MethodConnect || r.Target == "*" {
		return true
	}

	const hexDigits = "0123456789abcdefABCDEF"

	for rest, escaped := r.Path(), false; ; {
		if _, rest, escaped = strings.Cut(rest, "%"); !escaped {
			return message.IsTarget(r.Target)
		}

		if len(rest) < 2 || strings.Trim(rest[:2], hexDigits) != "" {
			return false
		}
	}
}

// isValidTrailer checks a stream's second header block. Its fields are dropped, as they are in HTTP/1.1.
func (h *head) isValidTrailer() bool {
	return h.endsStream && !h.selfDependent && !slices.ContainsFunc(h.fields, func(field hpack.HeaderField) bool {
		return !isValidField(field)
	})
}

// isValidField checks a field that is not a pseudo-header field (RFC 9113, 8.2.1 and 8.2.2).
func isValidField(field hpack.HeaderField) bool {
	for i := range len(field.Name) {
		if letter := field.Name[i]; 'A' <= letter && letter <= 'Z' {
			return false
		}
	}

	if field.Name == "te" {
		return len(field.Value) == len("trailers") && strings.EqualFold(field.Value, "trailers")
	}

	return httpguts.ValidHeaderFieldName(field.Name) && isValidValue(field.Value) && !isConnectionSpecific(field.Name)
}

func isValidValue(value string) bool {
	return httpguts.ValidHeaderFieldValue(value) && len(message.TrimSpace(value)) == len(value)
}

func isConnectionSpecific(name string) bool {
	switch name {
	case "connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade":
		return true
	default:
		return false
	}
}
