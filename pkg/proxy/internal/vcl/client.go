package vcl

import (
	"crypto/sha256"
	"encoding/hex"
	"io"
	"net/http"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/vcl/task"
)

// This file has the steps of the client side. Each shows the request to its
// subroutine as Varnish would, and tells the state machine what was decided.

// orderedDetail marks the response that return (synth(...)) has asked for.
const orderedDetail = "synth"

var actions = [...]policy.Action{
	task.Proceed:       policy.Next,
	task.ReturnPass:    policy.Pass,
	task.ReturnPipe:    policy.Pipe,
	task.ReturnPurge:   policy.Purge,
	task.ReturnSynth:   policy.Synth,
	task.ReturnRestart: policy.Restart,
	task.ReturnRetry:   policy.Retry,
	task.ReturnError:   policy.Error,
	task.ReturnAbandon: policy.Abandon,
	task.ReturnFail:    policy.Fail,
}

// step runs a subroutine of the client side.
func (p *Program) step(t *task.Task, step task.Steps) policy.Action {
	action := p.run(t, step, nil)

	switch action {
	case task.ReturnSynth:
		t.Client.Synthetic = policy.Synthetic{Detail: orderedDetail}
	case task.ReturnFail:
		return fail(t)
	}

	return actions[action]
}

func fail(t *task.Task) policy.Action {
	t.Client.Fault, t.Req.Failed = t.Fault(), t.Fetch == nil

	return policy.Fail
}

// Recv runs vcl_recv.
func (p *Program) Recv(client *policy.Client) policy.Action {
	t := task.Of(client)
	if client.Restarts == 0 {
		p.begin(t)
	}

	t.Req.Hits, t.Req.Piped, t.Req.Failed = 0, false, false
	t.Key = t.Key[:0]

	action := p.step(t, task.Recv)

	// Vary and the key are to see only the two codings that are told apart.
	if header := &client.Request.Header; action == policy.Next || action == policy.Purge {
		if semantics.AcceptsGzip(*header) {
			header.Set("Accept-Encoding", "gzip")
		} else {
			header.Delete("Accept-Encoding")
		}
	}

	client.Purge.ByKey = true

	return action
}

// begin prepares the task for a new request.
func (p *Program) begin(t *task.Task) {
	client, header := t.Client, &t.Client.Request.Header

	t.Begin(p.shared.Default)
	client.SanitiseLightly()
	t.Collect(header, "Cache-Control", ", ")

	// A program tests these fields to find the requests that it must pipe.
	if protocols := client.Upgrade(); protocols != "" {
		header.Add("Connection", "Upgrade")
		header.Add("Upgrade", protocols)
	}

	if p.shared.KeepsOriginals {
		t.Original.Take(client.Request)
	}
}

// Hash runs vcl_hash. The key stays the URL if the program has hashed just the URL and the host.
func (p *Program) Hash(client *policy.Client) policy.Action {
	t := task.Of(client)
	t.Key = t.Key[:0]

	action := p.step(t, task.Hash)
	client.Lookup = t.Req.Lookup

	if p.shared.KeepsOriginals {
		client.IncludeFields = &t.Original.Header
	}

	if !isURL(message.View(t.Key), client.Request) {
		var digits [2 * sha256.Size]byte

		digest := t.Digest()
		hex.Encode(digits[:], digest[:])
		client.Key = client.Text.Join("vcl:", message.View(digits[:]))
	}

	return action
}

// isURL reports whether the hashed data is the request's URL and host, and whether those can be told apart in a whole URL.
func isURL(hashed string, request *message.Request) bool {
	target, rest, _ := strings.Cut(hashed, "\x00")
	host, rest, _ := strings.Cut(rest, "\x00")

	return target == request.Target && host == request.Host && rest == "" && host != "" &&
		strings.HasPrefix(target, "/") && !strings.Contains(host, "/")
}

// Hit runs vcl_hit.
func (p *Program) Hit(client *policy.Client) policy.Action {
	t := task.Of(client)
	t.Req.Hits = max(1, client.Hits)

	showReply(t)

	return p.step(t, task.Hit)
}

// Miss runs vcl_miss.
func (p *Program) Miss(client *policy.Client) policy.Action {
	t := task.Of(client)
	t.Req.Hits = 0

	return p.step(t, task.Miss)
}

// Pass runs vcl_pass.
func (p *Program) Pass(client *policy.Client) policy.Action {
	t := task.Of(client)
	t.Req.Hits = 0

	return p.step(t, task.Pass)
}

// Pipe runs vcl_pipe.
func (p *Program) Pipe(client *policy.Client) policy.Action {
	t := task.Of(client)
	t.BeginFetch()

	action := p.step(t, task.Pipe)
	if t.Req.Piped = action == policy.Pipe; t.Req.Piped {
		return policy.Next
	}

	return action
}

// Purge runs vcl_purge.
func (p *Program) Purge(client *policy.Client) policy.Action {
	return p.step(task.Of(client), task.Purge)
}

// Deliver runs vcl_deliver.
func (p *Program) Deliver(client *policy.Client) policy.Action {
	t, reply := task.Of(client), &client.Reply
	if t.Req.Piped {
		return policy.Next
	}

	if !reply.Header.Has("Age") {
		reply.Header.Add("Age", "0")
	}

	reply.Header.Add("X-Varnish", transactionIDs(t))
	showReply(t)

	if action := p.step(t, task.Deliver); action != policy.Next {
		return action
	}

	if t.Req.NoESI {
		reply.Traits.Put(meta.ESI, false)
	}

	if !reply.Whole {
		fitPass(client)
	}

	if !finishHead(t, &reply.Status, &reply.Style, true) {
		return fail(t)
	}

	return policy.Next
}

// fitPass does for a passed response what its backend has left undone: it applies
// the range, and has the body unpacked for a client that did not ask for gzip.
func fitPass(client *policy.Client) {
	request, reply := client.Request, &client.Reply

	if reply.Status != http.StatusPartialContent && reply.Size != 0 && semantics.IsGzipped(reply.Header) && !semantics.AcceptsGzip(request.Header) {
		reply.Traits.Put(meta.Gzipped, true)
	}

	reply.Whole = reply.Status == http.StatusOK && request.Method == http.MethodGet && request.Header.Has("Range")
}

// transactionIDs returns X-Varnish. Applications and tests take a second number in it for the sign of a hit.
func transactionIDs(t *task.Task) string {
	const secondNumberLimit = 1_000_000_000

	text := &t.Client.Text
	start := text.Len()
	text.Number(t.Req.ID)

	if object := t.Client.Object; t.Req.Hits > 0 && object != nil {
		text.Join(" ")
		text.Number(object.Lifetime().Stored.UnixMilli() % secondNumberLimit)
	}

	return text.Since(start)
}

func showReply(t *task.Task) {
	reply := &t.Client.Reply

	if reason, stored := takeReason(&reply.Header); stored {
		reply.Style.Reason = reason
	}

	t.Response = task.Response{Status: reply.Status, Reason: reply.Style.Reason, Header: &reply.Header, Size: reply.Size}
}

// Synth runs vcl_synth, for a response that the program has asked for or for a failure.
func (p *Program) Synth(client *policy.Client) policy.Action {
	t, page := task.Of(client), &client.Synthetic
	status, reason := page.Status, ""

	switch {
	case page.Detail == orderedDetail:
		status, reason = t.Ordered.Status, t.Ordered.Reason
	case t.Req.Failed:
		reason = "VCL failed"
	case status == http.StatusBadGateway || status == http.StatusGatewayTimeout:
		status = http.StatusServiceUnavailable
	}

	page.Header = t.NewHeader()
	page.Header.Add("X-Varnish", client.Text.Number(t.Req.ID))
	t.Response = task.Response{Status: status, Reason: reason, Header: &page.Header}

	// A restart beyond the limit is not obeyed, and the response is then sent as it stands.
	action := p.step(t, task.Synth)
	if action == policy.Fail || !finishHead(t, &page.Status, &page.Style, page.Cause == nil) {
		return fail(t)
	}

	page.Body = t.Response.Body
	page.Style.Closes = page.Style.Closes || t.Req.Failed

	return action
}

// finishHead takes over the status and reason that a subroutine has left. It reports false after a failure.
// A response that is includable goes into an ESI page whatever its status.
func finishHead(t *task.Task, status *int, style *message.Style, includable bool) bool {
	response := &t.Response

	if *status = response.WireStatus(); *status < http.StatusOK {
		t.Failf("%d is an interim status, and cannot end a request", response.Status)
		return false
	}

	if t.Client.ESILevel > 0 && includable && message.AllowsBody(*status) {
		*status = http.StatusOK
	}

	if *style = (message.Style{Reason: response.Reason}); *status != http.StatusOK && http.StatusText(*status) == "" {
		style.Reason = response.ReasonText()
	}

	// HTTP/2 forbids the spaces that a program may have left at the end of a value.
	for i := range *response.Header {
		field := &(*response.Header)[i]
		field.Value = message.TrimSpace(field.Value)
	}

	if response.Header.Has("Connection") {
		style.Closes = response.Header.Lists("Connection", "close")
		response.Header.Delete("Connection")
	}

	return true
}

// Transmit reads a small request body that nothing has used. The connection would otherwise end with the response.
func (p *Program) Transmit(client *policy.Client) policy.Action {
	const mostDrained = 1 << 20

	if request := client.Request; request.Body != nil && !client.BodyUsed && request.BodyLength <= mostDrained {
		// If the body is longer or fails, the connection does end.
		_, _ = io.Copy(io.Discard, io.LimitReader(request.Body, mostDrained+1))
	}

	return policy.Next
}
