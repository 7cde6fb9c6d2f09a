package observe

import "time"

// LookupRequest describes a GET whose objects are wanted.
type LookupRequest struct {
	URL         string  `json:"url"` // may be a path, if Headers has Host
	Headers     []Field `json:"headers,omitempty"`
	Client      string  `json:"client,omitempty"` // an IP address; 127.0.0.1 by default
	ShowSecrets bool    `json:"show_secrets,omitempty"`
}

// Lookup is what the cache holds and remembers for a request.
type Lookup struct {
	URL string `json:"url"`
	Key string `json:"key"`

	// Route is where the policy sends the request: "cache", "pass", "pipe", "purge" or "synth".
	Route string `json:"route"`

	// Bypass is the reason for the routes "pass" and "pipe".
	Bypass string `json:"bypass,omitempty"`

	Objects []Object `json:"objects"` // the newest first

	// NotStored is set only if there are no objects. It is the reason for the last response, or else Bypass.
	NotStored   string `json:"not_stored,omitempty"`
	Explanation string `json:"explanation,omitempty"`

	// LastResponse is set if the key's last response was not stored, even if other responses are.
	LastResponse *Unstored `json:"last_response,omitempty"`

	Warnings []string `json:"warnings,omitempty"`
}

// Unstored describes a response that was not stored.
type Unstored struct {
	NotStored   string `json:"not_stored"`
	Explanation string `json:"explanation"`
	Status      int    `json:"status,omitempty"` // 0 if the backend did not answer
	SecondsAgo  int64  `json:"seconds_ago"`
}

// Object is one stored variant.
type Object struct {
	Status    int   `json:"status"`
	Size      int64 `json:"size"`                 // of the body as it is stored
	PlainSize int64 `json:"plain_size,omitempty"` // of a gzip body once it is unpacked, if that is known

	// Hits counts since the object last entered memory, so it is 0 unless InMemory.
	Hits int64 `json:"hits"`

	// Selected marks the newest object whose variant matches the request.
	Selected bool     `json:"selected"`
	Vary     []string `json:"vary,omitempty"`
	Variant  []Field  `json:"variant,omitempty"` // the values that a request needs for the fields in Vary

	State  string    `json:"state"` // "fresh", "grace" or "keep"
	Stored time.Time `json:"stored"`
	Age    float64   `json:"age"`
	Lifetimes

	Tags     []string `json:"tags"`
	Category string   `json:"category,omitempty"`
	ESI      bool     `json:"esi,omitempty"`

	// InMemory says that memory has the head record, which includes a small body.
	InMemory bool `json:"in_memory"`
	Place
	Slices *Slices `json:"slices,omitempty"`

	Headers []Field `json:"headers"`
}

// Slices says which parts of a large object are stored.
type Slices struct {
	Size    int64 `json:"size"`
	Total   int64 `json:"total"`
	Present int64 `json:"present"`

	// Ranges has the first and the last byte of each run of stored slices, up to MaxRanges.
	Ranges [][2]int64 `json:"ranges"`
}

// MaxRanges bounds Slices.Ranges.
const MaxRanges = 256
