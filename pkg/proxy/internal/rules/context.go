package rules

import (
	"time"

	"github.com/expr-lang/expr/vm"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/message"
)

// Context is what the rules read and change for one request. It is reused, so
// that common rules allocate nothing.
type Context struct {
	Request  *message.Request
	ESILevel int
	Response Response // in every phase but the request's
	Decision Decision
	Text     message.Arena // holds computed strings until Reset

	failure  error // of the expression in hand
	versions []fileVersion
	values   []string
	machine  vm.VM
}

// Response is a backend's response, or the one that is being delivered.
type Response struct {
	Status int
	Header *message.Header
	Size   int64

	Backend   string    // in the response phase
	Lifetimes Lifetimes // likewise

	Outcome string  // in the deliver phase: "hit", "miss", "pass" or "synth"
	Object  Located // likewise; nil if nothing is stored

	Error string // in the error phase
}

// Lifetimes tells how long a response would be cached, as things stand.
type Lifetimes interface {
	Lifetimes() (ttl, grace, keep time.Duration)
}

// Located is an object that knows its book and store, which are "" in memory.
type Located interface {
	Location() (book, store string)
}

// Decision is what the rules have chosen. Nil and "" leave a matter to the defaults.
type Decision struct {
	PassRequest bool
	Backend     string
	Key         string

	PassResponse     *bool
	TTL, Grace, Keep *time.Duration
	TTLKnowsStatus   bool // the rule that set TTL looked at the status
	Tags             []string
	Category, Stores string
	Weighting        conf.StoreSelect
	ESI, Gzip        *bool

	Synthetic *Synthetic // of the latest phase
}

// Synthetic is a response that a rule made up.
type Synthetic struct {
	Status int // 0 if the rule names none
	Header message.Header
	Body   string
}

type fileVersion struct {
	reader  *files.Reader
	version *files.Version
}

// Reset prepares for another request.
func (c *Context) Reset(request *message.Request) {
	c.Request = request
	c.ESILevel = 0
	c.Response = Response{}
	c.Decision = Decision{}
	c.Text.Reset()

	clear(c.versions)
	c.versions = c.versions[:0]
}

// file returns the same version for the whole of a request.
func (c *Context) file(reader *files.Reader) *files.Version {
	for _, seen := range c.versions {
		if seen.reader == reader {
			return seen.version
		}
	}

	version := reader.Current()
	c.versions = append(c.versions, fileVersion{reader, version})

	return version
}

// usableFile fails the rule if the file's last check failed.
func (c *Context) usableFile(reader *files.Reader) *files.Version {
	version := c.file(reader)
	if version.Err != nil {
		c.failure = version.Err
	}

	return version
}
