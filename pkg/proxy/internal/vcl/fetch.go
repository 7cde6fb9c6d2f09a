package vcl

import (
	"errors"
	"net/http"

	"mse/internal/notstored"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/vcl/task"
)

// This file has the steps of the backend side.

const (
	// noBackend is an id that no backend can have, so a fetch from it fails.
	noBackend = "(none)"

	// reasonField stores a reason that is not the usual one for its status. It is never sent.
	reasonField = "Mse-Reason"
)

func takeReason(header *message.Header) (string, bool) {
	reason, stored := header.Lookup(reasonField)
	if stored {
		header.Delete(reasonField)
	}

	return reason, stored
}

// fetchStep runs a subroutine of the backend side.
func (p *Program) fetchStep(t *task.Task, step task.Steps, fetch *policy.Fetch) policy.Action {
	action := p.run(t, step, fetch)
	if action == task.ReturnFail {
		return fail(t)
	}

	t.Bereq.ErrorOrdered = action == task.ReturnError

	return actions[action]
}

// BackendFetch runs vcl_backend_fetch, and has the director choose a server.
func (p *Program) BackendFetch(fetch *policy.Fetch) policy.Action {
	t, request := task.Of(fetch.Client), &fetch.Request

	if fetch.Retries == 0 {
		p.beginFetch(t, fetch)
	}

	if fetch.Purpose != policy.ForPipe {
		if action := p.fetchStep(t, task.BackendFetch, fetch); action != policy.Next {
			return action
		}
	}

	request.Backend, request.Timeouts = noBackend, t.Bereq.Timeouts

	if t.Bereq.Server = task.Resolve(t.Bereq.Backend); t.Bereq.Server != nil {
		if request.Backend = t.Bereq.Server.Name(); request.Host == "" {
			request.Host = t.Bereq.Server.Resolve().HostHeader
		}
	}

	return policy.Next
}

func (p *Program) beginFetch(t *task.Task, fetch *policy.Fetch) {
	request := &fetch.Request

	// Only a pipe offers the client's upgrade, and vcl_pipe has begun its fetch.
	request.Header.Delete("Connection", "Upgrade")

	if fetch.Purpose != policy.ForPipe {
		t.BeginFetch()
	} else if protocols := fetch.Client.Upgrade(); protocols != "" {
		request.Header.Add("Connection", "Upgrade")
		request.Header.Add("Upgrade", protocols)
	}

	if fetch.Purpose.Stores() {
		request.Method = http.MethodGet
	}

	request.Header.Add("X-Varnish", fetch.Client.Text.Number(t.Bereq.ID))

	if p.shared.KeepsOriginals {
		t.OriginalBereq.Take(&request.Request)
	}
}

// BackendResponse runs vcl_backend_response.
func (p *Program) BackendResponse(fetch *policy.Fetch) policy.Action {
	t, response := task.Of(fetch.Client), &fetch.Response
	if fetch.Purpose == policy.ForPipe {
		return policy.Next
	}

	if reason, _ := takeReason(&response.Header); fetch.Confirmed {
		fetch.Reason = reason
	}

	if tag, renamed := fetch.Confirmation.Lookup("ETag"); renamed {
		response.Header.Set("ETag", tag)
	}

	t.Enter(task.BackendResponse, fetch)
	t.Collect(&response.Header, "Cache-Control", ", ")
	t.Collect(&response.Header, "Vary", ", ")

	t.Response = task.Response{Status: response.Status, Reason: fetch.Reason, Header: &response.Header, Size: fetch.Size}
	t.Beresp = assess(response, &p.defaults)

	// Programs rely on this: many remove Set-Cookie from each response that has a ttl.
	if !fetch.Purpose.Stores() {
		t.Beresp.Uncacheable, t.Beresp.Lifetime, t.Beresp.Grace, t.Beresp.Keep = true, notCacheable, 0, 0
	}

	switch action := p.fetchStep(t, task.BackendResponse, fetch); action {
	case policy.Pass:
		fetch.Treatment.HitForPass = true
	case policy.Next:
	default:
		return action
	}

	fetch.Treatment.ClosesConnection = response.Header.Lists("Connection", "close")

	return conclude(t, fetch, &response.Status)
}

// BackendError runs vcl_backend_error.
func (p *Program) BackendError(fetch *policy.Fetch) policy.Action {
	t, page := task.Of(fetch.Client), &fetch.Synthetic
	if fetch.Purpose == policy.ForPipe || errors.Is(fetch.Err, backend.ErrUnwanted) {
		return policy.Abandon
	}

	t.Enter(task.BackendError, fetch)

	*page = policy.Synthetic{Header: t.NewHeader(), Detail: "error"}
	t.Response = task.Response{Status: http.StatusServiceUnavailable, Reason: "Backend fetch failed", Header: &page.Header}
	t.Beresp = task.Fetched{Received: t.Now(), Uncacheable: !fetch.Purpose.Stores()}

	if t.Bereq.ErrorOrdered {
		t.Response.Status, t.Response.Reason = t.Ordered.Status, t.Ordered.Reason
	}

	if action := p.fetchStep(t, task.BackendError, fetch); action != policy.Next {
		return action
	}

	page.Body = t.Response.Body

	return conclude(t, fetch, &page.Status)
}

// conclude turns what a subroutine has left in beresp into the response's status and treatment.
func conclude(t *task.Task, fetch *policy.Fetch, status *int) policy.Action {
	response, decided, treatment := &t.Response, &t.Beresp, &fetch.Treatment

	if *status = response.WireStatus(); *status < http.StatusOK {
		t.Failf("%d is an interim status, and cannot end a fetch", response.Status)
		return fail(t)
	}

	response.Header.Delete("Connection", reasonField)

	if response.Reason != "" && response.Reason != http.StatusText(*status) {
		response.Header.Add(reasonField, response.Reason)
	}

	// A response that arrives stale has used up some of its grace, and then of its keep.
	ttl := decided.Lifetime - decided.Age
	life := ttl + decided.Grace + decided.Keep

	// Varnish never finds an object that had no lifetime at all, whatever its grace.
	if decided.Lifetime <= 0 {
		life = 0
	}

	treatment.TTL, treatment.Age = max(0, ttl), decided.Age
	treatment.Grace = max(0, ttl+decided.Grace) - treatment.TTL
	treatment.Keep = max(0, life-treatment.Grace-treatment.TTL)

	switch treatment.Storable, treatment.Supersedes = true, true; {
	case decided.Uncacheable || life <= 0:
		treatment.Decline(t.WhyNotStored())
	case hasOverlongVary(*response.Header):
		treatment.Decline(notstored.Vary)
	}

	treatment.MarkFor = semantics.Seconds{Value: max(0, life), Given: true}
	treatment.Placement = t.Bereq.Placement
	treatment.Tags = append(treatment.Tags, semantics.Tags(*response.Header)...)

	// As in Varnish, an ESI page arrives whole before it is sent, and is ESI only if it has the markup.
	treatment.ESIIfMarkup = true
	decided.Stream = decided.Stream && !treatment.ESI
	treatment.Buffered = !decided.Stream

	return policy.Next
}

// hasOverlongVary finds a name in Vary that is too long to be a real header's. Varnish does not store such a response.
func hasOverlongVary(header message.Header) bool {
	const longestName = 127

	for name := range message.Members(header.Get("Vary")) {
		if len(name) > longestName {
			return true
		}
	}

	return false
}
