package compile

import (
	"errors"
	"net/http"
	"slices"

	"mse/internal/suggest"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// Return is an action that a subroutine may return. Its function takes the arguments, and says where it is allowed.
type Return struct {
	lang.Function
	action task.Action
}

// Returns has every action.
var Returns = []Return{
	plainReturn("hash", task.Proceed, task.Recv, "Look the request up in the cache."),
	plainReturn("lookup", task.Proceed, task.Hash, "The key is complete."),
	plainReturn("fetch", task.Proceed, task.Miss|task.Pass|task.BackendFetch, "Ask the backend."),
	plainReturn("deliver", task.Proceed, task.Hit|task.Deliver|task.Synth|task.BackendResponse|task.BackendError, "Go on with this response."),
	plainReturn("ok", task.Proceed, task.Init|task.Fini, "All is well."),
	{action: task.ReturnPipe, Function: lang.Function{
		Signature: "pipe()",
		Steps:     task.Recv | task.Pipe,
		Meaning:   "Relay the request and its response, and let them switch protocols. No backend subroutine runs, nor vcl_deliver.",
		Bind:      bindPipe,
	}},
	plainReturn("purge", task.ReturnPurge, task.Recv, "Remove all variants of the object, and go to vcl_purge once that is durable."),
	plainReturn("restart", task.ReturnRestart, task.Recv|task.Pass|task.Purge|task.Miss|task.Hit|task.Deliver|task.Synth, "Go back to vcl_recv with the request as it now is, at most four times."),
	plainReturn("retry", task.ReturnRetry, task.BackendResponse|task.BackendError, "Go back to vcl_backend_fetch, at most four times."),
	plainReturn("abandon", task.ReturnAbandon, task.BackendSide, "Give the fetch up. A client that waits for it gets a 503 from vcl_synth."),
	{action: task.ReturnPass, Function: lang.Function{
		Signature: "pass([DURATION ttl])",
		Steps:     task.Recv | task.Miss | task.Hit | task.BackendResponse,
		Meaning:   "Bypass the cache. In vcl_backend_response, requests for the object do so too, for the ttl, which only that subroutine may give.",
		Bind:      bindPass,
	}},
	{action: task.ReturnSynth, Function: lang.Function{
		Signature: "synth(INT status, [STRING reason])",
		Steps:     task.ClientSide &^ (task.Hash | task.Synth),
		Meaning:   "Make up a response in vcl_synth.",
		Bind:      bindOrder,
	}},
	{action: task.ReturnError, Function: lang.Function{
		Signature: "error([INT status], [STRING reason])",
		Steps:     task.BackendFetch | task.BackendResponse,
		Meaning:   "Make up a response in vcl_backend_error.",
		Bind:      bindOrder,
	}},
	{action: task.ReturnFail, Function: lang.Function{
		Signature: "fail([STRING message])",
		Steps:     task.Anywhere &^ task.Fini,
		Meaning:   "Log the message and answer 503. In vcl_init, refuse the program.",
		Bind:      bindFail,
	}},
}

func plainReturn(name string, action task.Action, steps task.Steps, meaning string) Return {
	nothing := func(*lang.Call) lang.Expr { return lang.Expr{Do: func(*task.Task) {}} }

	return Return{lang.Function{Signature: name + "()", Steps: steps, Meaning: meaning, Bind: nothing}, action}
}

func bindPipe(*lang.Call) lang.Expr {
	return lang.Expr{Do: func(t *task.Task) {
		if t.Step == task.Recv {
			t.Bypass()
		}
	}}
}

func bindPass(call *lang.Call) lang.Expr {
	ttl := call.Arg("ttl")

	return lang.Expr{Do: func(t *task.Task) {
		if t.Step != task.BackendResponse {
			t.Bypass()
			return
		}

		t.MakeUncacheable()

		if ttl.Given() {
			t.Beresp.Lifetime, t.Beresp.Grace, t.Beresp.Keep = t.Beresp.Age+lang.ToDuration(ttl.Real(t)), 0, 0
		}
	}}
}

func bindOrder(call *lang.Call) lang.Expr {
	status, reason := lang.IntConstant(http.StatusServiceUnavailable), lang.TextConstant("")

	if call.Arg("status").Given() {
		status = call.Arg("status")
	}

	if call.Arg("reason").Given() {
		reason = call.Arg("reason")
	}

	line := lang.Line(reason)

	return lang.Expr{Do: func(t *task.Task) {
		if code := status.Int(t); t.CheckStatus(code) {
			t.Ordered.Status, t.Ordered.Reason = int(code), line(t)
		}
	}}
}

func bindFail(call *lang.Call) lang.Expr {
	message := lang.TextConstant("the program returned fail")
	if call.Arg("message").Given() {
		message = call.Arg("message")
	}

	text := message.Plain()

	return lang.Expr{Do: func(t *task.Task) { t.Failf("%.200s", text(t)) }}
}

var refusedReturns = map[string]error{
	"miss":         errors.New("return (miss) is from Varnish 4; in vcl_hit, set req.grace in vcl_recv, or restart with req.hash_always_miss"),
	"hit_for_pass": errors.New("return (hit_for_pass) is from Varnish 3; write return (pass(120s))"),
	"vcl":          errors.New("VCL labels are not supported; include the other file, and call its subroutines"),
}

func (s *statements) returnStatement(node *syntax.Return) Statement {
	if node.Action == nil {
		if slices.Contains(task.StepNames[:], s.sub.name.Text) {
			s.errorf(node, "%s must return an action, as in return (deliver);", s.sub.name.Text)
		}

		return func(*task.Task) task.Action { return task.Leave }
	}

	name := node.Action.Text

	var names []string

	for _, known := range Returns {
		if names = append(names, known.Parse().Name); names[len(names)-1] == name {
			return s.returnAction(node, known)
		}
	}

	if refusal := refusedReturns[name]; refusal != nil {
		s.errorf(node.Action, "%v", refusal)
	} else {
		s.errorf(node.Action, "there is no action %q%s", name, suggest.DidYouMean(name, names))
	}

	return nil
}

func (s *statements) returnAction(node *syntax.Return, known Return) Statement {
	call, action := node.Action, known.action

	if call.Text == "fetch" && s.sub.name.Text == "vcl_hit" {
		s.errorf(call, "return (fetch) in vcl_hit is from Varnish 4; set req.grace in vcl_recv, or restart with req.hash_always_miss")
	}

	if action == task.ReturnPass && len(call.Arguments) > 0 {
		s.demand(call, task.BackendResponse, "pass cannot have a duration")
	}

	s.demand(call, known.Steps, "return ("+call.Text+") is not allowed")

	// The demand above words the fault better than that of a function would.
	known.Steps = 0

	return perform(node, s.bind(call, known.Function).Do, action)
}
