package message

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/budget"
)

// UnknownLength is the length of a body whose size is not known in advance.
const UnknownLength = -1

// Request is a client's request. Its strings are valid only until the
// Handler returns: Clone it to keep it.
type Request struct {
	Method   string
	Scheme   string // "http" or "https"
	Host     string
	Target   string // the path and the query, as sent
	Protocol string // such as "HTTP/1.1"
	Header   Header // without Host and the fields that frame the body

	Body       io.Reader // nil if there is none
	BodyLength int64

	Peer   netip.Addr // the other end of the connection
	Client netip.Addr // Peer, or the client for whom a trusted proxy speaks

	// Relayed means that Peer comes from the PROXY header of a trusted proxy, which may have terminated
	// TLS. The request's X-Forwarded-Proto is then believed.
	Relayed bool

	Connection uint64         // the unique id of the client's connection; 0 if there is none
	Socket     Socket         // nil if there is no connection
	Budget     *budget.Budget // pays for the memory of work on this request; nil for no limit
	Waiter     Waiter         // nil unless the front end wants to know of waits
}

// Socket is a client's connection, as far as a policy may ask about it.
type Socket interface {
	Endpoints() Endpoints
}

// Endpoints are the addresses of a connection. For a Unix socket the addresses are not valid.
type Endpoints struct {
	Remote, Local  netip.AddrPort
	Client, Server netip.AddrPort // the same, unless a PROXY header gave others

	Listener      string // the address that accepted the connection
	ListenerIndex int
}

// Path returns the target without its query.
func (r *Request) Path() string {
	path, _, _ := strings.Cut(r.Target, "?")
	return path
}

// Query returns what follows the question mark.
func (r *Request) Query() string {
	_, query, _ := strings.Cut(r.Target, "?")
	return query
}

// URL returns the absolute URL.
func (r *Request) URL() string {
	return string(r.AppendURL(nil))
}

// AppendURL appends the absolute URL.
func (r *Request) AppendURL(into []byte) []byte {
	return append(append(append(append(into, r.Scheme...), "://"...), r.Host...), r.Target...)
}

// IsSafe reports whether the method changes nothing at the origin.
func (r *Request) IsSafe() bool {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return true
	default:
		return false
	}
}

// Clone returns a copy whose strings share no memory with r.
func (r *Request) Clone() *Request {
	text := Arena{make([]byte, 0, len(r.Method)+len(r.Host)+len(r.Target))}

	clone := *r
	clone.Waiter = nil
	clone.Method = text.Join(r.Method)
	clone.Host = text.Join(r.Host)
	clone.Target = text.Join(r.Target)
	clone.Header = r.Header.Clone()

	return &clone
}

// IsWithin reports whether an address is in any of the networks.
func IsWithin(address netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
}

// Handler answers requests, whichever protocol they arrived in.
type Handler interface {
	// Serve sends one response. After an error the response is incomplete, and the connection is cut so
	// that the client knows.
	//
	// ctx ends when the client has left. On HTTP/1 it belongs to the connection, so it outlives the
	// request. Calling its Done method starts a timer that watches the client, so do not call Done on the
	// path of a hit.
	Serve(ctx context.Context, request *Request, responder Responder) error
}

// Responder carries a response to a client. It frames the body itself, and
// keeps none of its arguments.
type Responder interface {
	// Inform sends an interim response.
	Inform(status int, header Header)

	// Begin prepares the head. It is sent with the first Send, or when the handler returns.
	Begin(status int, header Header, length int64)

	// Send sends pieces of the body, after the head if that is still unsent.
	Send(pieces [][]byte) error
}

// Upgrader is a Responder whose connection can switch to another protocol.
type Upgrader interface {
	// Upgrade sends a 101 response, and hands the connection to the caller.
	Upgrade(header Header) (net.Conn, error)
}

// Style is what only HTTP/1 can say of a response. The zero value is the usual.
type Style struct {
	Reason string // replaces the usual text after the status; it must be a clean value
	Closes bool   // the connection ends after the response
}

// Refuser is a Responder that may lack the memory for a response, and then sends a 503 in its place.
type Refuser interface {
	Refused() bool
}

// Styler is a Responder that can send a Style.
type Styler interface {
	// SetStyle applies to the next Begin.
	SetStyle(Style)
}
