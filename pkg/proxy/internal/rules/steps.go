package rules

import (
	"errors"
	"net/http"

	"mse/internal/notstored"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
)

var errConnect = policy.Failure{Status: http.StatusNotImplemented, Err: errors.New("CONNECT is for forward proxies")}

// Recv applies the request rules. Only GET and HEAD without a body use the cache.
func (s *Set) Recv(client *policy.Client) policy.Action {
	request := client.Request

	switch {
	case s.isInvalidation(request):
		return s.orderPurge(client)
	case request.Method == http.MethodConnect:
		return client.Refuse(errConnect)
	}

	// Credentials that a rule adds cover nothing that the client sent.
	client.Signed = request.Header.Has("Authorization")
	client.Authorized = client.Signed

	if len(s.onRequest) > 0 {
		client.Sanitise()

		decided, ok := s.onRequest.apply(client, response{})
		if action := actionFor(decided, ok, &client.Synthetic); action != policy.Next {
			return action
		}

		client.Unshared = isTrue(decided.pass)
		client.Authorized = request.Header.Has("Authorization")
		client.Signed = client.Signed && client.Authorized
	}

	client.Changes = !request.IsSafe()

	switch {
	case client.Upgrade() != "":
		return client.Bypass(policy.Pipe, notstored.Upgrade)
	case request.Method != http.MethodGet && request.Method != http.MethodHead:
		return client.Bypass(policy.Pass, notstored.Method)
	case client.Unshared:
		return client.Bypass(policy.Pass, notstored.Rule)
	case request.Body != nil:
		return client.Bypass(policy.Pass, notstored.RequestBody)
	}

	if s.settings.ClientCacheControl {
		client.Wants = semantics.ParseCacheControl(request.Header)
	}

	return policy.Next
}

// Synth applies the error rules to the page for a failure.
func (s *Set) Synth(client *policy.Client) policy.Action {
	page := &client.Synthetic
	if page.Cause == nil {
		return policy.Next
	}

	decided, ok := s.onError.apply(client, response{status: page.Status, header: &page.Header})
	if actionFor(decided, ok, page) == policy.Fail {
		return policy.Fail
	}

	return policy.Next
}

// Transmit applies the deliver rules. They run this late so that they see the status and length that are sent.
func (s *Set) Transmit(client *policy.Client) policy.Action {
	if len(s.onDeliver) == 0 {
		return policy.Next
	}

	reply := &client.Reply
	decided, ok := s.onDeliver.apply(client, response{status: reply.Status, header: &reply.Header, size: reply.Length})

	return actionFor(decided, ok, &client.Synthetic)
}

// BackendResponse applies the response rules, and RFC 9111 to whatever they leave open.
func (s *Set) BackendResponse(fetch *policy.Fetch) policy.Action {
	var decided decision

	if len(s.onResponse) > 0 {
		subject := response{status: fetch.Response.Status, header: &fetch.Response.Header, size: fetch.Size, review: s.newReview(fetch)}

		var ok bool
		if decided, ok = s.onResponse.apply(fetch.Client, subject); !ok {
			return policy.Fail
		}

		if decided.synthetic != nil {
			fetch.Synthetic = *decided.synthetic
			return policy.Error
		}

		fetch.Treatment.Tags = append(append(fetch.Treatment.Tags, semantics.Tags(fetch.Response.Header)...), decided.tags...)
	}

	s.newReview(fetch).conclude(&decided)

	return policy.Next
}

// BackendError lets a response rule's synthetic response through. After a real failure it abandons the
// fetch, so that a stale response can be served instead.
func (s *Set) BackendError(fetch *policy.Fetch) policy.Action {
	if fetch.Err != nil {
		return policy.Abandon
	}

	return policy.Next
}

// actionFor returns the action that the rules of a phase decided on, and copies their synthetic response,
// if any, to into.
func actionFor(decided decision, ok bool, into *policy.Synthetic) policy.Action {
	switch {
	case !ok:
		return policy.Fail
	case decided.synthetic != nil:
		*into = *decided.synthetic
		return policy.Synth
	default:
		return policy.Next
	}
}

func isTrue(choice *bool) bool {
	return choice != nil && *choice
}

func isFalse(choice *bool) bool {
	return choice != nil && !*choice
}
