package rules

import (
	"sync"
	"time"

	"github.com/expr-lang/expr/vm"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// Context is what the rules of one phase read and change. It is reused, so that
// common rules allocate nothing.
type Context struct {
	*policy.Client

	response response // in every phase but the request's
	decision decision

	failure error // why the current rule could not be evaluated
	values  []string
	machine vm.VM
}

// response is a backend's response, the response that is being sent, or an error page.
type response struct {
	status int
	header *message.Header
	size   int64
	review *review // in the response phase
}

// decision is what the rules of a phase have chosen. A field that is nil or "" keeps its default.
type decision struct {
	pass      *bool
	synthetic *policy.Synthetic

	ttl, grace, keep *time.Duration
	ttlKnowsStatus   bool // the rule that set ttl looked at the status
	tags             []string
	category, stores string
	weighting        conf.StoreSelect
	esi, gzip        *bool
}

var contexts = sync.Pool{New: func() any { return new(Context) }}

// usableFile returns the request's version of a file. It fails the rule if the file's last check failed.
func (c *Context) usableFile(reader *files.Reader) *files.Version {
	version := c.Files.Version(reader)
	if version.Err != nil {
		c.failure = version.Err
	}

	return version
}
