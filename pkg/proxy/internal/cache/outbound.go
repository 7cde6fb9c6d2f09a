package cache

import (
	"math"
	"net/http"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

const capability = semantics.DeviceToken + `="Surrogate/1.0 ESI/1.0"`

// prepareRequest makes the request to the backend from the client's.
func (f *fetch) prepareRequest() {
	client, request := f.Client, &f.Request
	client.Sanitise()

	f.whole, f.conditional, f.widened = false, false, false

	version := strings.TrimPrefix(client.Request.Protocol, "HTTP/")
	if version == "2.0" {
		version = "2"
	}

	header := append(request.Header[:0], client.Request.Header...)
	header.Add("Via", client.Text.Join(version, " ", semantics.DeviceToken))
	header.Add(loopField, client.Text.Join(loopPrefix, f.loopToken()))

	if !f.config.IgnoresSurrogates {
		header.Add("Surrogate-Capability", capability)
	}

	*request = backend.Request{Request: *client.Request, Backend: client.Backend, Key: message.View(f.key), Inform: request.Inform, Unwanted: request.Unwanted}
	request.Header = header

	switch {
	case !f.Purpose.Stores():
		f.preparePass()
	case client.Signed:
		f.prepareSigned()
	case f.stale == nil && (f.mark >= collapse.Unstorable || client.Wants.NoStore):
		// The response will not be stored, so the client's range and conditions are left to the backend.
		f.askForCodings(false)
	default:
		f.prepareForStoring()
	}
}

func (f *fetch) preparePass() {
	request := &f.Request

	if left, limited := forwardsLeft(&request.Request); limited {
		request.Header.Set("Max-Forwards", f.Client.Text.Number(left-1))
	}

	if protocols := f.Client.Upgrade(); protocols != "" && f.Purpose == policy.ForPipe {
		request.Header.Add("Connection", "Upgrade")
		request.Header.Add("Upgrade", protocols)
	}
}

// prepareForStoring asks for the whole response, in the form in which it is stored.
func (f *fetch) prepareForStoring() {
	request := &f.Request

	f.whole = true
	request.Header = slices.DeleteFunc(request.Header, semantics.IsCondition)
	request.Header.Delete("Range")
	f.askForCodings(true)

	// Without a validator only the body can show what has changed, so a HEAD becomes a GET.
	if f.conditional = f.canRevalidate(); f.conditional {
		semantics.AddConditions(&request.Header, f.stale.header)
	}

	if !f.conditional || f.Purpose == policy.ForRenewal {
		request.Method = http.MethodGet
	}

	f.askForSlices()
}

// prepareSigned leaves the request as it came. A condition is added only beside a plain
// password or token, and only if the client has none, whose answer would be taken for ours.
func (f *fetch) prepareSigned() {
	header := &f.Request.Header

	if f.canRevalidate() && !f.isUnderSignature() && !slices.ContainsFunc(*header, semantics.IsCondition) {
		f.conditional = true
		semantics.AddConditions(header, f.stale.header)
	}
}

func (f *fetch) canRevalidate() bool {
	return f.stale != nil && semantics.HasValidator(f.stale.header)
}

// forwardsLeft reads Max-Forwards, which limits only OPTIONS and TRACE (RFC 9110, 7.6.2).
func forwardsLeft(request *message.Request) (left int64, limited bool) {
	if request.Method != http.MethodOptions && request.Method != http.MethodTrace {
		return 0, false
	}

	return message.ParseDigits(request.Header.Get("Max-Forwards"), math.MaxInt32)
}
