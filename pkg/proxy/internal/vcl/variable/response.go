package variable

import (
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

const (
	withObject = task.Hit | task.Deliver
	responding = task.Deliver | task.Synth
)

var objectVariables = []Variable{
	{Name: "obj.status", Read: task.Hit, Meaning: "The stored status.", Access: status()},
	{Name: "obj.reason", Read: task.Hit, Meaning: "The stored reason.", Access: reason()},
	{Name: "obj.proto", Read: task.Hit, Meaning: "Always HTTP/1.1.", Access: Access{Value: lang.TextConstant("HTTP/1.1")}},
	{Name: "obj.http.*", Read: task.Hit, Meaning: "A stored header.", headers: responseHeaders},
	{
		Name: "obj.hits", Read: withObject,
		Meaning: "The object's hits since it last entered memory, with this one. It is 0 for a miss or a pass, and never for a hit.",
		Access:  integer(func(t *task.Task) int64 { return t.Req.Hits }),
	},
	{
		Name: "obj.ttl", Read: withObject, Meaning: "How long the object stays fresh; negative in its grace.",
		Access: duration(func(t *task.Task) time.Duration { return lifetime(t).Expires.Sub(t.Now()) }),
	},
	{
		Name: "obj.grace", Read: withObject, Meaning: "The object's grace.",
		Access: duration(func(t *task.Task) time.Duration { return lifetime(t).Grace }),
	},
	{
		Name: "obj.keep", Read: withObject, Meaning: "The object's keep.",
		Access: duration(func(t *task.Task) time.Duration { return lifetime(t).Keep }),
	},
	{
		Name: "obj.age", Read: withObject, Meaning: "The object's age, in whole seconds.",
		Access: duration(func(t *task.Task) time.Duration { return max(0, t.Now().Sub(created(t))).Truncate(time.Second) }),
	},
	{Name: "obj.time", Read: withObject, Meaning: "When the origin made the object: now, less its age.", Access: moment(created)},
	{
		Name: "obj.uncacheable", Read: task.Deliver, Meaning: "Whether the response is from a pass, or was marked uncacheable.",
		Access: truth(func(t *task.Task) bool {
			return t.Req.Hits == 0 && (t.Client.Outcome == policy.Passed || t.Beresp.Uncacheable)
		}),
	},
	{
		Name: "obj.can_esi", Read: withObject, Meaning: "Whether the object is an ESI page.",
		Access: truth(isPage),
	},
	{Name: "obj.storage", Read: withObject, Meaning: "Always storage.mse; mse.get_location tells more.", Access: storage()},
}

var responseVariables = []Variable{
	{
		Name: "resp.status", Read: responding, Write: responding,
		Meaning: "The status, of which the client gets the last three digits. Setting it also sets the usual reason.",
		Access:  status(),
	},
	{Name: "resp.reason", Read: responding, Write: responding, Meaning: "The text after the status.", Access: reason()},
	{
		Name: "resp.proto", Read: responding, Write: responding, Ignored: ignoredProtocol,
		Meaning: "Always HTTP/1.1.", Access: Access{Value: lang.TextConstant("HTTP/1.1")}.ignoresSet(),
	},
	{Name: "resp.http.*", Read: responding, Write: responding, Unset: responding, Meaning: "A header.", headers: responseHeaders},
	{Name: "resp.body", Write: task.Synth, Meaning: "The body of the response that is made up.", Access: body()},
	{
		Name: "resp.do_esi", Read: responding, Write: responding, Only: syntax.Version41,
		Meaning: "Set it to false to send an ESI page as it is stored.",
		Access: truth(func(t *task.Task) bool { return t.Step == task.Deliver && isPage(t) && !t.Req.NoESI }).
			setsBool(func(t *task.Task, on bool) { t.Req.NoESI = !on }),
	},
	{
		Name: "resp.filters", Read: responding, Write: responding,
		Meaning: "What is done to the body, as a list of esi, gunzip and range. Leaving out esi or range turns that off. A client that does not take gzip gets the body unpacked in any case.",
		Access:  text(deliveryFilters).setsLine(setDeliveryFilters),
	},
	{
		Name: "resp.is_streaming", Read: responding, Meaning: "Whether the body is sent as it arrives from the backend.",
		Access: truth(func(t *task.Task) bool {
			return t.Step == task.Deliver && (t.Req.Hits == 0 && t.Beresp.Stream || t.Response.Size == message.UnknownLength)
		}),
	},
	{
		Name: "resp.time", Read: responding, Meaning: "When the response was begun.",
		Access: moment(func(t *task.Task) time.Time { return t.Now() }),
	},
}

func status() Access {
	access := integer(func(t *task.Task) int64 { return int64(t.Response.Status) })

	access.Set = func(value lang.Expr) func(*task.Task) {
		return func(t *task.Task) {
			if status := value.Int(t); t.CheckStatus(status) {
				t.Response.SetStatus(int(status))
			}
		}
	}

	return access
}

func reason() Access {
	return text(func(t *task.Task) string { return t.Response.ReasonText() }).
		setsLine(func(t *task.Task, value string) { t.Response.Reason = value })
}

// body has a value only so that += can add to it.
func body() Access {
	return Access{
		Value: lang.Text(func(t *task.Task) string { return t.Response.Body }).As(lang.Body),
		Set: func(value lang.Expr) func(*task.Task) {
			return func(t *task.Task) { t.Response.Body, _ = value.Text(t) }
		},
	}
}

func isPage(t *task.Task) bool {
	return t.Client.Reply.Traits.Has(meta.ESI)
}

// lifetime is the stored object's, or else what the fetch would have given it.
func lifetime(t *task.Task) engine.Lifetime {
	if t.Client.Object != nil {
		return t.Client.Object.Lifetime()
	}

	f := &t.Beresp

	return engine.Lifetime{Stored: f.Received, Expires: f.Received.Add(max(0, f.Lifetime) - f.Age), Grace: f.Grace, Keep: f.Keep}
}

func created(t *task.Task) time.Time {
	return lifetime(t).Stored.Add(-t.Client.Reply.Traits.Age)
}
