package cache

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/rules"
	"mse/pkg/proxy/internal/semantics"
)

// outcome is how a request was answered.
type outcome int

const (
	synth outcome = iota
	hit
	miss
	pass
	outcomeCount
)

func (o outcome) String() string {
	return [...]string{synth: "synth", hit: "hit", miss: "miss", pass: "pass"}[o]
}

// The reasons to go to a backend, as Cache-Status names them.
const (
	forwardBypass   = "bypass"
	forwardMethod   = "method"
	forwardURIMiss  = "uri-miss"
	forwardVaryMiss = "vary-miss"
	forwardRequest  = "request"
	forwardStale    = "stale"
)

// exchange is one request in progress.
type exchange struct {
	state
	scratch
}

// state is the part of an exchange that starts at zero.
type state struct {
	cache     *Cache
	policy    *Policy
	ctx       context.Context
	request   *message.Request
	responder message.Responder // nil while renewing an object in the background
	page      *page             // the ESI page that it is, or is part of
	source    string            // the backend that an include named by its host, if any
	now       time.Time

	trusted    bool   // the peer is a trusted proxy
	sanitised  bool   // the header is what a backend may see
	upgrade    string // the protocols that the client offers
	authorized bool   // it brings credentials
	wants      semantics.Directives

	flight *flight // the one that it leads
	vary   string  // that of the key, once another response has shown it
	varies bool    // it has met a variant of the key
	alone  bool    // it waits for no other request

	outcome outcome
	forward string
	reply   reply

	originStatus int  // of the latest response from a backend
	revalidated  bool // that response confirmed a stored one

	sentStatus int
	sentBytes  int64
}

// scratch is the memory that one exchange leaves to the next.
type scratch struct {
	stripe counter.Stripe
	rules  rules.Context
	key    []byte
	fields message.Header
	pieces [][]byte
	ranges []semantics.Range

	outgoing backend.Request
	plan     plan
	encoded  []byte
}

var exchanges = sync.Pool{New: func() any {
	x := new(exchange)
	x.stripe = counter.NewStripe()

	return x
}}

func (c *Cache) newExchange(ctx context.Context, policy *Policy, request *message.Request, responder message.Responder) *exchange {
	x := exchanges.Get().(*exchange)
	x.cache, x.policy, x.ctx, x.request, x.responder = c, policy, ctx, request, responder
	x.now = time.Now()
	x.rules.Reset(request)

	return x
}

func (x *exchange) release() {
	x.state = state{}
	exchanges.Put(x)
}

func (x *exchange) run() error {
	switch x.request.Method {
	case methodPurge:
		return x.purge()
	case http.MethodConnect:
		return x.fail(statusError{http.StatusNotImplemented, errors.New("this is no forward proxy")})
	}

	if err := x.route(); err != nil {
		return x.fail(err)
	}

	switch method := x.request.Method; {
	case x.rules.Decision.Synthetic != nil:
		return x.synthesize()
	case method != http.MethodGet && method != http.MethodHead:
		return x.pass(forwardMethod)
	case x.rules.Decision.PassRequest || x.request.Body != nil || x.offersUpgrade():
		return x.pass(forwardBypass)
	}

	x.authorized = x.request.Header.Has("Authorization")
	if x.policy.ClientCacheControl {
		x.wants = semantics.ParseCacheControl(x.request.Header)
	}

	return x.consult()
}

// route applies the request rules, and makes the key.
func (x *exchange) route() error {
	if len(x.policy.Rules.Request) > 0 {
		x.sanitise()

		if err := x.apply(x.policy.Rules.Request); err != nil {
			return err
		}
	}

	if key := x.rules.Decision.Key; key != "" {
		x.key = append(x.key[:0], key...)
	} else {
		x.key = x.request.AppendURL(x.key[:0])
	}

	return nil
}

func (x *exchange) apply(list rules.List) error {
	if err := list.Apply(&x.rules); err != nil {
		x.cache.counters.RuleFailures.Add(1)
		return statusError{http.StatusServiceUnavailable, err}
	}

	return nil
}

// AppendVariant makes an exchange an engine.Varier.
func (x *exchange) AppendVariant(into, vary []byte) []byte {
	if len(vary) > 0 {
		x.varies = true
		x.sanitise()
	}

	return semantics.AppendVariant(into, message.View(vary), x.request.Header)
}

func (x *exchange) variantFor(vary string) string {
	return string(x.AppendVariant(nil, message.Bytes(vary)))
}
