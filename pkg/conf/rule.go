package conf

import "slices"

// Phase is the moment at which a rule applies.
type Phase string

// The phases.
const (
	OnRequest  Phase = "request"
	OnResponse Phase = "response"
	OnDeliver  Phase = "deliver"
	OnError    Phase = "error"
)

// Rule is a piece of policy. Its expressions are compiled by the proxy, which
// reports their faults with Errorf.
type Rule struct {
	Source
	On         Phase
	When       string // "" always matches
	Synth      *Synth
	Category   string
	Stores     string
	Weighting  StoreSelect
	SetHeaders map[string]string // name to expression
}

// Synth is a response that the cache makes up itself.
type Synth struct {
	Status int
	File   string // the id of a File
}

func (r *Rule) keys() []key {
	return []key{
		{
			name:     "on",
			required: true,
			value:    oneOf(OnRequest, OnResponse, OnDeliver, OnError).in(&r.On),
			meaning:  "When the rule is tried.",
		},
		{
			name:    "when",
			value:   text.in(&r.When),
			meaning: "The condition. Without one the rule always applies.",
		},
		{
			name:    "category",
			value:   word.in(&r.Category),
			meaning: "Dotted path of the leaf category for the object.",
		},
		{
			name:    "stores",
			value:   word.in(&r.Stores),
			meaning: `Narrows the object's stores to those with this tag, id or book id. "none" keeps it in memory only.`,
		},
		{
			name:    "weighting",
			value:   storeSelect.in(&r.Weighting),
			meaning: "Replaces the category's store_select.",
		},
		{
			name:    "set_headers",
			value:   mapOf(text).in(&r.SetHeaders),
			meaning: "Headers to set, each to the value of an expression.",
		},
		{
			name:    "synth",
			value:   optionalTable(&r.Synth),
			meaning: "A response that the rule gives in place of the origin's.",
		},
	}
}

func (r *Rule) check(c *checker) {
	if r.Category != "" {
		c.config.Env.checkLeaf(c, &r.Category)
	}

	if r.Stores != "" {
		if reason := c.config.Env.unmatched(r.Stores); reason != "" {
			c.warn(&r.Stores, "objects will get a 503 unless a later rule mends it: %s", reason)
		}
	}
}

func (s *Synth) keys() []key {
	return []key{
		{
			name:    "status",
			value:   integer(200, 599).in(&s.Status).or(200),
			meaning: "The status code.",
		},
		{
			name:    "file",
			value:   identifier.in(&s.File),
			meaning: "The id of a file to send as the body.",
		},
	}
}

func (s *Synth) check(c *checker) {
	if s.File != "" && !slices.ContainsFunc(c.config.Files, func(f File) bool { return f.ID == s.File }) {
		c.refuse(&s.File, "no [[files]] table has the id %q", s.File)
	}
}
