package conf

import (
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// Phase is the moment at which a rule applies.
type Phase string

// The phases.
const (
	OnRequest  Phase = "request"
	OnResponse Phase = "response"
	OnDeliver  Phase = "deliver"
	OnError    Phase = "error"
)

// Rule is a piece of policy. The proxy compiles its expressions, and reports their errors with
// [Source.Errorf]. A nil or empty field changes nothing.
type Rule struct {
	Source
	On   Phase
	When string // "" always matches

	Pass          *bool
	SetHeaders    map[string]string // name to expression
	RemoveHeaders []string
	Synth         *Synth
	Log           string // an expression

	Backend string
	URL     string // an expression
	Key     string // an expression

	TTL       *time.Duration
	Grace     *time.Duration
	Keep      *time.Duration
	Tags      []string
	TagsFrom  string // an expression
	Category  string
	Stores    string
	Weighting StoreSelect
	ESI       *bool
	Gzip      *bool
}

// Synth is a synthetic response: one that the cache generates itself.
type Synth struct {
	Status      int    // 0 means 200, or in an error rule the error's status
	File        string // the id of a File
	Body        string
	ContentType string
}

// longestLifetime is the largest delta-seconds value that every HTTP cache must support.
const longestLifetime = (1 << 31) * time.Second

var (
	headerName  = textWhere("the name of a header", httpguts.ValidHeaderFieldName)
	headerValue = textWhere("text for a header", httpguts.ValidHeaderFieldValue)
	lifetime    = duration(0, longestLifetime)
)

func (r *Rule) keys() []key {
	return slices.Concat(r.commonKeys(), r.requestKeys(), r.lifetimeKeys(), r.storageKeys())
}

func (r *Rule) commonKeys() []key {
	return []key{
		{
			name:     "on",
			required: true,
			value:    oneOf(OnRequest, OnResponse, OnDeliver, OnError).in(&r.On),
			meaning:  "The phase in which the rule is evaluated.",
		},
		{
			name:    "when",
			value:   text.in(&r.When),
			meaning: "The condition. Without one the rule always applies.",
		},
		{
			name:  "pass",
			value: optional(boolean).in(&r.Pass),
			meaning: "On a request, true bypasses the cache. On a response, true keeps the response out of the cache, " +
				"and false stores it despite Set-Cookie, Authorization, private or no-store.",
		},
		{
			name:    "set_headers",
			value:   mapOf(text).in(&r.SetHeaders),
			meaning: "Headers to set, each to the value of an expression. In a rule with synth, they are set on the synthetic response.",
		},
		{
			name:    "remove_headers",
			value:   listOf(headerName).in(&r.RemoveHeaders),
			meaning: "Headers to remove.",
		},
		{
			name:    "synth",
			value:   optionalTable(&r.Synth),
			meaning: "A synthetic response to send instead of the origin's.",
		},
		{
			name:    "log",
			value:   text.in(&r.Log),
			meaning: "An expression whose value is written to the server's log, with the request's URL.",
		},
	}
}

func (r *Rule) requestKeys() []key {
	return []key{
		{
			name:    "backend",
			value:   identifier.in(&r.Backend),
			meaning: "On a request: the id of the backend or group to fetch from.",
		},
		{
			name:    "url",
			value:   text.in(&r.URL),
			meaning: "On a request: an expression for a new path and query.",
		},
		{
			name:    "key",
			value:   text.in(&r.Key),
			meaning: "On a request: an expression for the cache key, in place of the absolute URL.",
		},
	}
}

func (r *Rule) lifetimeKeys() []key {
	return []key{
		{
			name:    "ttl",
			value:   optional(lifetime).in(&r.TTL),
			meaning: "On a response: how long it is fresh.",
		},
		{
			name:    "grace",
			value:   optional(lifetime).in(&r.Grace),
			meaning: "On a response: how long after its ttl it is served stale while a fetch refreshes it.",
		},
		{
			name:    "keep",
			value:   optional(lifetime).in(&r.Keep),
			meaning: "On a response: how long after its grace it is kept, to be revalidated or to be served when the backend fails.",
		},
		{
			name:    "tags",
			value:   listOf(word).in(&r.Tags),
			meaning: "On a response: tags to add, by which it can be purged.",
		},
		{
			name:    "tags_from",
			value:   text.in(&r.TagsFrom),
			meaning: "On a response: an expression for more tags, separated by spaces or commas.",
		},
	}
}

func (r *Rule) storageKeys() []key {
	return []key{
		{
			name:    "category",
			value:   word.in(&r.Category),
			meaning: "On a response: the dotted path of the leaf category for the object.",
		},
		{
			name:    "stores",
			value:   word.in(&r.Stores),
			meaning: `On a response: limits the object to the stores with this tag, id or book id. "none" keeps it in memory only.`,
		},
		{
			name:    "weighting",
			value:   storeSelect.in(&r.Weighting),
			meaning: "On a response: replaces the category's store_select.",
		},
		{
			name:    "esi",
			value:   optional(boolean).in(&r.ESI),
			meaning: "On a response: whether its ESI tags are processed.",
		},
		{
			name:    "gzip",
			value:   optional(boolean).in(&r.Gzip),
			meaning: "On a response: whether it is stored compressed, whatever gzip_types says.",
		},
	}
}

func (r *Rule) check(c *checker) {
	r.requirePhase(c, r.requestKeys(), OnRequest)
	r.requirePhase(c, slices.Concat(r.lifetimeKeys(), r.storageKeys()), OnResponse)

	if r.Pass != nil && (r.On == OnDeliver || r.On == OnError) {
		c.refuse(&r.Pass, `applies only with on = "request" or "response"`)
	}

	r.checkHeaders(c)

	if r.Backend != "" {
		c.findBackend(&r.Backend, r.Backend)
	}

	if r.Category != "" {
		c.config.Env.checkLeaf(c, &r.Category)
	}

	if r.Stores != "" {
		if reason := c.config.Env.unmatched(r.Stores); reason != "" {
			c.warn(&r.Stores, "objects will get a 503 unless a later rule chooses other stores: %s", reason)
		}
	}
}

func (r *Rule) checkHeaders(c *checker) {
	connectionHeaders := []string{"content-length", "transfer-encoding", "connection", "upgrade", "trailer"}

	for _, name := range slices.Sorted(maps.Keys(r.SetHeaders)) {
		switch {
		case !httpguts.ValidHeaderFieldName(name):
			c.refuse(&r.SetHeaders, "%q is not the name of a header", name)
		case slices.Contains(connectionHeaders, strings.ToLower(name)):
			c.refuse(&r.SetHeaders, "%s belongs to the connection, and the server sets it", name)
		}
	}
}

// requirePhase refuses the keys if the rule is for another phase, where they would have no effect.
func (r *Rule) requirePhase(c *checker, keys []key, phase Phase) {
	for _, key := range keys {
		if r.On != "" && r.On != phase && c.isSet(key.value.field()) {
			c.refuse(key.value.field(), "applies only with on = %q", phase)
		}
	}
}

func (s *Synth) keys() []key {
	return []key{
		{
			name:        "status",
			value:       integer(200, 599).in(&s.Status),
			defaultText: "200, or the error's status",
			meaning:     "The status code.",
		},
		{
			name:    "file",
			value:   identifier.in(&s.File),
			meaning: "The id of a file to send as the body.",
		},
		{
			name:    "body",
			value:   text.in(&s.Body),
			meaning: "Text to send as the body.",
		},
		{
			name:        "content_type",
			value:       headerValue.in(&s.ContentType),
			defaultText: "guessed from the file's name, or else from the content",
			meaning:     "The type of the body.",
		},
	}
}

func (s *Synth) check(c *checker) {
	if s.File != "" && !slices.ContainsFunc(c.config.Files, func(f File) bool { return f.ID == s.File }) {
		c.refuse(&s.File, "no [[files]] table has the id %q", s.File)
	}

	if s.File != "" && s.Body != "" {
		c.refuse(&s.Body, "a response has a file or a body, not both")
	}
}
