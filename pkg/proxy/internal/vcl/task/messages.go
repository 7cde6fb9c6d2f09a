package task

import (
	"crypto/sha256"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"mse/internal/notstored"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// Request is what VCL keeps of a client's request, beside the message. It lasts across restarts.
type Request struct {
	Settings

	ID      int64
	Hits    int64 // of the object that was hit; 0 for a miss or a pass
	Failed  bool  // a step on the client side has failed
	Piped   bool
	Claimed int // bytes of text for which memory has been claimed
}

// Settings are the variables of req that std.rollback resets.
type Settings struct {
	Backend  Backend // nil for none
	Identity string
	Lookup   policy.Lookup
	NoESI    bool
}

// BackendRequest is what VCL keeps of a fetch, beside the message. It lasts across retries.
type BackendRequest struct {
	ID      int64
	Began   time.Time
	Backend Backend // nil for none
	Server  Backend // what Backend resolved to

	ErrorOrdered bool // the last subroutine returned error

	Timeouts  backend.Timeouts
	Placement engine.Placement
}

// Fetched is the variables of beresp that decide how it is cached.
type Fetched struct {
	Received time.Time
	Age      time.Duration // on arrival

	// Lifetime is the age at which the response expires. It is negative for one that should not be cached.
	Lifetime, Grace, Keep time.Duration

	Uncacheable bool
	Stream      bool

	whyUncacheable notstored.Reason
	whyExpired     notstored.Reason // None unless the program has set the ttl to 0 or less
}

// Response is a response's status and fields, as a step reads and changes them.
type Response struct {
	Status int    // may have more than three digits, of which the client gets the last three
	Reason string // "" for the status's usual one
	Header *message.Header
	Size   int64 // may be message.UnknownLength
	Body   string
}

// ReasonText returns the reason that the client is to get.
func (r *Response) ReasonText() string {
	if r.Reason != "" {
		return r.Reason
	}

	if usual := http.StatusText(r.WireStatus()); usual != "" {
		return usual
	}

	return "Unknown HTTP Status"
}

// SetStatus also sets the status's usual reason. A status that has none keeps the reason that there is.
func (r *Response) SetStatus(status int) {
	if r.Status = status; http.StatusText(r.WireStatus()) != "" {
		r.Reason = ""
	}
}

// WireStatus returns the status that the client is to get.
func (r *Response) WireStatus() int {
	return r.Status % 1000
}

// CheckStatus reports whether VCL may set a status. If not, the step fails.
func (t *Task) CheckStatus(status int64) bool {
	valid := 0 <= status && status <= 65535 && status%1000 >= http.StatusContinue
	if !valid {
		t.Failf("%d is not a status", status)
	}

	return valid
}

// Top returns the request of the outermost ESI page.
func (t *Task) Top() *policy.Client {
	top := t.Client
	for top.Page != nil {
		top = top.Page
	}

	return top
}

// Outbound returns bereq. A piped request goes to the backend as it is, so in vcl_pipe bereq is req.
func (t *Task) Outbound() *message.Request {
	if t.Fetch == nil {
		return t.Client.Request
	}

	return &t.Fetch.Request.Request
}

// Digest returns req.hash.
func (t *Task) Digest() [sha256.Size]byte {
	return sha256.Sum256(t.Key)
}

// Snapshot is a request's line and fields at some time. It shares their strings.
type Snapshot struct {
	method, host, target string
	Header               message.Header
}

// Take remembers a request.
func (s *Snapshot) Take(request *message.Request) {
	*s = Snapshot{request.Method, request.Host, request.Target, append(s.Header[:0], request.Header...)}
}

// Restore undoes all changes to the request since Take.
func (s *Snapshot) Restore(request *message.Request) {
	request.Method, request.Host, request.Target = s.method, s.host, s.target
	request.Header = append(request.Header[:0], s.Header...)
}

// Backend is a server, or a director that chooses among backends.
type Backend interface {
	Name() string
	Healthy() bool

	// Resolve returns the server that is to take a request now, or nil if there is none.
	Resolve() *Server
}

// Server is a backend that a program has declared.
type Server struct {
	ID         string
	HostHeader string         // for a request without a Host
	Address    netip.AddrPort // not valid if the server has a name or a socket

	// Health tells whether the server with an ID passes its probe.
	Health func(id string) bool
}

// Name makes a Server a Backend.
func (s *Server) Name() string { return s.ID }

// Healthy makes a Server a Backend.
func (s *Server) Healthy() bool { return s.Health(s.ID) }

// Resolve makes a Server a Backend.
func (s *Server) Resolve() *Server { return s }

// Resolve returns the server that a backend, which may be nil, stands for now. It returns nil if there is none.
func Resolve(backend Backend) Backend {
	if backend != nil {
		if server := backend.Resolve(); server != nil {
			return server
		}
	}

	return nil
}

// AddToBody appends to the body of a response that is made up. A body of one piece is not copied, so it may be as large as a file.
func (t *Task) AddToBody(text string) {
	if t.Response.Body == "" {
		t.Response.Body = text
	} else {
		t.Response.Body = t.Join(t.Response.Body, text)
	}
}

// Rollback undoes all changes to the request of the side that is running.
func (t *Task) Rollback(defaultBackend Backend) {
	t.Locals().Reset()

	if t.Fetch == nil {
		t.Original.Restore(t.Client.Request)
		t.Req.Settings = Settings{Backend: defaultBackend}
	} else {
		t.OriginalBereq.Restore(t.Outbound())
		t.Bereq.Backend, t.Bereq.Timeouts = t.Req.Backend, backend.Timeouts{}
	}
}

// Collect joins all lines of a header into the first.
func (t *Task) Collect(header *message.Header, name, separator string) {
	isWanted := func(field message.Field) bool { return field.Is(name) }

	first := slices.IndexFunc(*header, isWanted)
	if first < 0 || !(*header)[first+1:].Has(name) {
		return
	}

	joined, rest := t.NewBuilder(), (*header)[first+1:]
	joined.Write((*header)[first].Value)

	for _, field := range rest {
		if isWanted(field) {
			joined.Write(separator)
			joined.Write(field.Value)
		}
	}

	(*header)[first].Value = message.CleanValue(joined.String())
	*header = (*header)[:first+1+len(slices.DeleteFunc(rest, isWanted))]
}
