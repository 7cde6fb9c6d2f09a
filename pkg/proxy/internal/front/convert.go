package front

import (
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
)

// convertRequest turns net/http's request into ours. It reports false for a request that must not reach
// the handler.
func convertRequest(source *http.Request, owner *connection) (*message.Request, bool) {
	request := &message.Request{
		Method:     source.Method,
		Host:       source.Host,
		Target:     source.RequestURI,
		Protocol:   source.Proto,
		BodyLength: source.ContentLength,
	}

	owner.describe(request)

	if source.URL.IsAbs() {
		request.Target = originForm(source)
	}

	if request.Host == "" {
		request.Host = owner.defaultHost()
	}

	for _, name := range slices.Sorted(maps.Keys(source.Header)) {
		for _, value := range source.Header[name] {
			request.Header.Add(name, message.TrimSpace(value))
		}
	}

	request.Header.Delete("Host", "Content-Length")

	validTarget := message.IsTarget(request.Target) ||
		request.Target == "*" && request.Method == http.MethodOptions || request.Method == http.MethodConnect

	return request, validTarget && httpguts.ValidHeaderFieldName(request.Method) && httpguts.ValidHostHeader(request.Host)
}

// defaultHost stands for the host of a request that names none.
func (c *connection) defaultHost() string {
	if address, ok := c.socket.LocalAddr().(*net.TCPAddr); ok {
		return address.String()
	}

	return "localhost"
}

// originForm returns the path and query of an absolute target as they were spelled
// (RFC 9110, 7.7). It returns "" unless the target is an HTTP URL with a host and no user.
func originForm(source *http.Request) string {
	if url := source.URL; url.Scheme != "http" && url.Scheme != "https" || url.Hostname() == "" || url.User != nil {
		return ""
	}

	_, rest, _ := strings.Cut(source.RequestURI, "://")

	switch start := strings.IndexAny(rest, "/?#"); {
	case start < 0 && source.Method == http.MethodOptions:
		return "*" // RFC 9112, 3.2.4
	case start < 0:
		return "/"
	case rest[start] == '/':
		return rest[start:]
	default:
		return "/" + rest[start:]
	}
}
