// Package message defines the HTTP messages that the proxy's packages exchange, and the interfaces between
// the front end and the cache. It does no I/O, and its only state is a pool of buffers.
//
// Unlike net/http's, a header here keeps its order and spelling. Its strings may point into a connection's
// buffer or a cached object, so that a hit allocates nothing. A "head" is a request line or status line
// together with the header.
package message

import (
	"slices"
	"strings"
)

// Field is one header line.
type Field struct {
	Name  string
	Value string
}

// Header is a list of fields. Names match in any case.
type Header []Field

// Is reports whether the field has that name.
func (f Field) Is(name string) bool {
	return len(f.Name) == len(name) && strings.EqualFold(f.Name, name)
}

func (f Field) separator() string {
	if f.Is("Cookie") {
		return "; "
	}

	return ", "
}

// Get returns the value of the first field of that name, or "".
func (h Header) Get(name string) string {
	for _, field := range h {
		if field.Is(name) {
			return field.Value
		}
	}

	return ""
}

// Lookup is Get that also reports whether there is such a field.
func (h Header) Lookup(name string) (string, bool) {
	for i := range h {
		if h[i].Is(name) {
			return h[i].Value, true
		}
	}

	return "", false
}

// Has reports whether there is a field of that name.
func (h Header) Has(name string) bool {
	for _, field := range h {
		if field.Is(name) {
			return true
		}
	}

	return false
}

// Combined joins the values of all fields of that name. It allocates only if there are several.
func (h Header) Combined(name string) string {
	var (
		first  string
		joined []byte
	)

	for _, field := range h {
		switch {
		case !field.Is(name) || field.Value == "":
		case first == "":
			first = field.Value
		default:
			if joined == nil {
				joined = []byte(first)
			}

			joined = append(append(joined, field.separator()...), field.Value...)
		}
	}

	if joined == nil {
		return first
	}

	return View(joined)
}

// Lists reports whether a comma-separated field has that member, in any case.
func (h Header) Lists(name, member string) bool {
	for next := range Members(h.Combined(name)) {
		if strings.EqualFold(next, member) {
			return true
		}
	}

	return false
}

// Add appends a field.
func (h *Header) Add(name, value string) {
	*h = append(*h, Field{name, value})
}

// Set replaces all fields of that name with one.
func (h *Header) Set(name, value string) {
	h.Delete(name)
	h.Add(name, value)
}

// Delete removes all fields of those names.
func (h *Header) Delete(names ...string) {
	for _, name := range names {
		if h.Has(name) {
			*h = slices.DeleteFunc(*h, func(field Field) bool { return field.Is(name) })
		}
	}
}

// endToEnd lists the fields that are kept even if Connection wrongly names them. Without them, a private,
// varying or compressed response would look like a plain one.
var endToEnd = []string{
	"cache-control", "cdn-cache-control", "surrogate-control", "vary", "set-cookie", "content-encoding", "content-range",
}

// DeleteHopByHop removes the fields that concern one connection only (RFC 9110, 7.6.1).
func (h *Header) DeleteHopByHop() {
	switch options := h.Combined("Connection"); {
	case options == "", strings.EqualFold(options, "keep-alive"), strings.EqualFold(options, "close"):
	default:
		h.deleteListed(options)
	}

	h.Delete("Connection", "Keep-Alive", "Proxy-Connection", "TE", "Trailer", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization")
}

// deleteListed removes the fields that a Connection header names. It uses a map to stay linear, because a
// client can make both the list and the header long.
func (h *Header) deleteListed(list string) {
	listed := map[string]bool{}
	for name := range Members(strings.ToLower(list)) {
		listed[name] = !slices.Contains(endToEnd, name)
	}

	*h = slices.DeleteFunc(*h, func(field Field) bool { return listed[strings.ToLower(field.Name)] })
}

// Size adds up the lengths of the names and values.
func (h Header) Size() int {
	size := 0
	for _, field := range h {
		size += len(field.Name) + len(field.Value)
	}

	return size
}

// Clone returns a copy that shares no memory with h.
func (h Header) Clone() Header {
	text := Arena{make([]byte, 0, h.Size())}

	clone := make(Header, len(h))
	for i, field := range h {
		clone[i] = Field{text.Join(field.Name), text.Join(field.Value)}
	}

	return clone
}

// AppendTo appends the fields as HTTP/1.1 sends them, without the empty line.
func (h Header) AppendTo(buffer []byte) []byte {
	for _, field := range h {
		buffer = AppendField(buffer, field.Name, field.Value)
	}

	return buffer
}

// AppendField appends one header line.
func AppendField(buffer []byte, name, value string) []byte {
	buffer = append(buffer, name...)
	buffer = append(buffer, ':', ' ')
	buffer = append(buffer, value...)

	return append(buffer, '\r', '\n')
}
