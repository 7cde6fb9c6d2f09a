package conf

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"mse/internal/suggest"
)

// Backend is an origin server, or a group of them.
type Backend struct {
	Source
	ID      string
	Retries int

	Members []string // the ids of a group's servers
	Balance Balance

	RetryStatuses   []int         // a group asks another member after one of these
	FollowRedirects []HostPattern // the hosts to which redirects are followed

	URL        string
	Socket     string
	HostHeader string
	CAFile     string
	Weight     int

	ConnectTimeout      time.Duration
	FirstByteTimeout    time.Duration
	BetweenBytesTimeout time.Duration
	IdleTimeout         time.Duration
	MaxConnections      int // 0 derives the limit from the memory target

	Probe *Probe
}

// Balance names a way to choose among the members of a group.
type Balance string

// The ways to choose a member.
const (
	BalanceRoundRobin Balance = "round-robin"
	BalanceRandom     Balance = "random"
	BalanceHash       Balance = "hash"
	BalanceFallback   Balance = "fallback"
)

// Probe is a periodic test of a backend's health.
type Probe struct {
	Path     string
	Status   int // 0 accepts 200 to 399
	Interval time.Duration
	Timeout  time.Duration
	Rise     int
	Fall     int
}

var (
	originURL = textWhere(`a URL such as "http://127.0.0.1:3000", with no user or query`, func(text string) bool {
		parsed, err := url.Parse(text)

		return err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") &&
			parsed.Hostname() != "" && parsed.User == nil && parsed.RawQuery == ""
	})

	urlPath = textWhere(`a path such as "/health"`, func(text string) bool {
		_, err := url.ParseRequestURI(text)

		return err == nil && strings.HasPrefix(text, "/") && !strings.Contains(text, " ")
	})

	timeout = duration(time.Millisecond, unlimited)
)

// DefaultBackend returns a backend with default settings.
func DefaultBackend(id, url string) Backend {
	backend := withDefaults(new(Backend))
	backend.ID, backend.URL = id, url

	return *backend
}

// DefaultBackendID returns the id of the backend that gets a request when no rule chooses one, or
// "" if there are no backends.
func (c *Config) DefaultBackendID() string {
	if c.Serve.DefaultBackend != "" || len(c.Backends) == 0 {
		return c.Serve.DefaultBackend
	}

	firstGroup := slices.IndexFunc(c.Backends, func(b Backend) bool { return len(b.Members) > 0 })

	return c.Backends[max(0, firstGroup)].ID
}

func (b *Backend) keys() []key {
	return slices.Concat(b.identityKeys(), b.responseKeys(), b.connectionKeys())
}

func (b *Backend) identityKeys() []key {
	return []key{
		{
			name:     "id",
			required: true,
			value:    identifier.in(&b.ID),
			meaning:  "The backend's name in rules and logs.",
		},
		{
			name:    "url",
			value:   originURL.in(&b.URL),
			meaning: "The backend's address. A path in it is prefixed to the path of every request. Required, except for a group.",
		},
		{
			name:    "members",
			value:   listOf(identifier).in(&b.Members),
			meaning: "Makes this a group of the backends with these ids.",
		},
		{
			name:    "balance",
			value:   oneOf(BalanceRoundRobin, BalanceRandom, BalanceHash, BalanceFallback).in(&b.Balance).or(BalanceRoundRobin),
			meaning: "How a group chooses among its healthy members: in turn, at random, by a hash of the cache key, or always the first.",
		},
		{
			name:    "weight",
			value:   integer(1, 1_000_000).in(&b.Weight).or(1),
			meaning: "The backend's relative share of its group's requests.",
		},
		{
			name:    "retries",
			value:   integer(0, 10).in(&b.Retries).or(1),
			meaning: "How many times an idempotent request without a body is retried when no byte of a response arrives.",
		},
		{
			name:        "host_header",
			value:       word.in(&b.HostHeader),
			defaultText: "the client's",
			meaning:     "The Host header sent to the backend.",
		},
	}
}

func (b *Backend) responseKeys() []key {
	return []key{
		{
			name:    "retry_statuses",
			value:   listOf(integer(400, 599)).in(&b.RetryStatuses),
			meaning: "Statuses after which a group asks its other members, if the request is idempotent and has no body. If all answer so, the client gets the last response.",
		},
		{
			name:    "follow_redirects",
			value:   listOf(hostPattern).in(&b.FollowRedirects),
			meaning: "Hosts to which a redirect of a GET or HEAD is followed, so that its target is stored under the first URL. Without a port, any port matches. Credentials are never sent to another host.",
		},
	}
}

func (b *Backend) connectionKeys() []key {
	return []key{
		{
			name:    "socket",
			value:   filePath.in(&b.Socket),
			meaning: "A Unix socket to connect to in place of the URL's host.",
		},
		{
			name:        "ca_file",
			value:       filePath.in(&b.CAFile),
			defaultText: "the system's",
			meaning:     "The CA certificates, in PEM, that verify an https backend. The target of a redirect may chain to these or to the system's.",
		},
		{
			name:    "connect_timeout",
			value:   timeout.in(&b.ConnectTimeout).or(5 * time.Second),
			meaning: "How long to wait for a connection and its TLS handshake.",
		},
		{
			name:    "first_byte_timeout",
			value:   timeout.in(&b.FirstByteTimeout).or(time.Minute),
			meaning: "How long to wait for a response's headers.",
		},
		{
			name:    "between_bytes_timeout",
			value:   timeout.in(&b.BetweenBytesTimeout).or(time.Minute),
			meaning: "How long to wait for the next bytes of a response's body.",
		},
		{
			name:    "idle_timeout",
			value:   timeout.in(&b.IdleTimeout).or(time.Minute),
			meaning: "How long an unused connection is kept.",
		},
		{
			name:        "max_connections",
			value:       integer(1, 1_000_000).in(&b.MaxConnections),
			defaultText: "one for each 128k of memory_target, up to 16384 and half the limit on open files",
			meaning:     "The most requests in progress at this backend. A further request waits for up to first_byte_timeout, then gets a 503.",
		},
		{
			name:    "probe",
			value:   optionalTable(&b.Probe),
			meaning: "A periodic request that tests the backend's health. A sick backend gets no requests.",
		},
	}
}

func (b *Backend) check(c *checker) {
	if !c.isSet(&b.Members) {
		if !c.isSet(&b.URL) {
			c.refuse(&b.URL, "is required: %s", originURL.allowed)
		}

		if c.isSet(&b.Balance) {
			c.refuse(&b.Balance, "applies to a group: list its backends in members")
		}

		if c.isSet(&b.RetryStatuses) {
			c.refuse(&b.RetryStatuses, "applies to a group: list its backends in members")
		}

		return
	}

	for _, key := range b.keys() {
		appliesToGroups := slices.Contains([]string{"id", "members", "balance", "retries", "retry_statuses", "follow_redirects"}, key.name)
		if !appliesToGroups && c.isSet(key.value.field()) {
			c.refuse(key.value.field(), "does not apply to a group: set it on the members")
		}
	}

	if len(b.Members) == 0 {
		c.refuse(&b.Members, "a group needs a member")
	}

	for _, id := range b.Members {
		if member := c.findBackend(&b.Members, id); member != nil && len(member.Members) > 0 {
			c.refuse(&b.Members, "%q is a group itself", id)
		}
	}
}

// findBackend returns the backend with the id. If there is none, it reports a problem with the field.
func (c *checker) findBackend(field any, id string) *Backend {
	var ids []string

	for i, backend := range c.config.Backends {
		if backend.ID == id {
			return &c.config.Backends[i]
		}

		ids = append(ids, backend.ID)
	}

	c.refuse(field, "no [[backends]] table has the id %q%s", id, suggest.DidYouMean(id, ids))

	return nil
}

func (p *Probe) keys() []key {
	return []key{
		{
			name:    "path",
			value:   urlPath.in(&p.Path).or("/"),
			meaning: "The path to request with GET.",
		},
		{
			name:        "status",
			value:       integer(200, 599).in(&p.Status),
			defaultText: "any below 400",
			meaning:     "The status code that a healthy backend answers with.",
		},
		{
			name:    "interval",
			value:   duration(10*time.Millisecond, unlimited).in(&p.Interval).or(5 * time.Second),
			meaning: "The time between probes.",
		},
		{
			name:    "timeout",
			value:   timeout.in(&p.Timeout).or(2 * time.Second),
			meaning: "How long a probe may take.",
		},
		{
			name:    "rise",
			value:   integer(1, 100).in(&p.Rise).or(2),
			meaning: "How many good probes in a row make a sick backend healthy.",
		},
		{
			name:    "fall",
			value:   integer(1, 100).in(&p.Fall).or(2),
			meaning: "How many bad probes in a row make a healthy backend sick. The very first probe sets the state by itself.",
		},
	}
}
