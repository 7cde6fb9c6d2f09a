package cache

import (
	"net/http"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

const capability = semantics.DeviceToken + `="Surrogate/1.0 ESI/1.0"`

// proxyFields tell an origin under which URL it was reached.
var proxyFields = []string{
	"Forwarded", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix",
	"X-Forwarded-Proto", "X-Forwarded-Protocol", "X-Forwarded-Scheme", "X-Forwarded-Ssl",
}

// isForProxiesOnly also finds the spellings with underscores, which CGI and its heirs read alike.
func isForProxiesOnly(field message.Field) bool {
	field.Name = strings.ReplaceAll(field.Name, "_", "-")

	return slices.ContainsFunc(proxyFields, field.Is)
}

// offersUpgrade leaves out h2c, which concerns this hop alone.
func (x *exchange) offersUpgrade() bool {
	if x.request.Header.Has("Upgrade") {
		x.sanitise()
	}

	return x.upgrade != ""
}

// sanitise makes the header what a backend is to see. Rules and variants must
// see the same, or a client could have one response stored as another. A plain
// hit never needs it.
func (x *exchange) sanitise() {
	if x.sanitised {
		return
	}

	x.sanitised = true
	header, text := &x.request.Header, &x.rules.Text

	if x.request.Protocol == "HTTP/1.1" && header.Lists("Connection", "upgrade") && !header.Lists("Upgrade", "h2c") {
		x.upgrade = header.Combined("Upgrade")
	}

	header.DeleteHopByHop()

	if !x.trusted {
		*header = slices.DeleteFunc(*header, isForProxiesOnly)
	}

	chain := text.Address(x.request.Peer)
	if earlier := header.Combined("X-Forwarded-For"); earlier != "" {
		chain = text.Join(earlier, ", ", chain)
	}

	header.Delete("Expect", "X-Forwarded-For", "X-Forwarded-Proto")
	header.Add("X-Forwarded-For", chain)
	header.Add("X-Forwarded-Proto", x.request.Scheme)
}

// outbound returns the request as a backend is sent it. There is one at a time.
func (x *exchange) outbound() *backend.Request {
	x.sanitise()

	version := strings.TrimPrefix(x.request.Protocol, "HTTP/")
	if version == "2.0" {
		version = "2"
	}

	header := append(x.outgoing.Header[:0], x.request.Header...)
	header.Add("Via", x.rules.Text.Join(version, " ", semantics.DeviceToken))
	header.Add(loopField, x.rules.Text.Join(loopPrefix, x.loopToken()))
	header.Add("Surrogate-Capability", capability)

	request := &x.outgoing
	*request = backend.Request{Request: *x.request, Backend: x.rules.Decision.Backend, Key: message.View(x.key)}
	request.Header = header

	// net/http cannot send an interim response while it may be sending 100 Continue.
	if x.responder != nil && request.Body == nil && version != "1.0" {
		request.Inform = x.responder.Inform
	}

	return request
}

// outboundForWhole asks for the whole response in the form in which it is stored.
func (x *exchange) outboundForWhole() *backend.Request {
	request := x.outbound()
	request.Method = http.MethodGet
	request.Header = slices.DeleteFunc(request.Header, semantics.IsCondition)
	request.Header.Delete("Range")
	request.Header.Set("Accept-Encoding", "gzip")

	return request
}
