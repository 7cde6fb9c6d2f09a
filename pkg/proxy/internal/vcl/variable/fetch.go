package variable

import (
	"net/netip"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

const (
	fetching = task.BackendSide
	outbound = task.BackendSide | task.Pipe
	fetched  = task.BackendResponse | task.BackendError
)

var backendRequestVariables = []Variable{
	{Name: "bereq", Read: fetching, Meaning: "The whole backend request, for std.rollback.", Access: wholeMessage("bereq")},
	{Name: "bereq.method", Read: outbound, Write: outbound, Meaning: "The method, which starts as GET for a miss.", Access: method((*task.Task).Outbound)},
	{Name: "bereq.url", Read: outbound, Write: outbound, Meaning: "The path and the query.", Access: target((*task.Task).Outbound)},
	{
		Name: "bereq.proto", Read: outbound, Write: outbound, Ignored: ignoredProtocol,
		Meaning: "Always HTTP/1.1.", Access: Access{Value: lang.TextConstant("HTTP/1.1")}.ignoresSet(),
	},
	{
		Name: "bereq.http.*", Read: outbound, Write: outbound, Unset: outbound,
		Meaning: "A header.", headers: requestHeaders((*task.Task).Outbound),
	},
	{
		Name: "bereq.body", Unset: task.BackendFetch,
		Meaning: "Unset it to send the request without the client's body.",
		Access:  Access{Value: lang.Expr{Type: lang.Body}, Clear: func(t *task.Task) { t.Outbound().Body = nil }},
	},
	{
		Name: "bereq.backend", Read: outbound, Write: outbound,
		Meaning: "The backend or director to ask. It starts as req.backend_hint.",
		Access:  backendAt(func(t *task.Task) *task.Backend { return &t.Bereq.Backend }),
	},
	{
		Name: "bereq.connect_timeout", Read: outbound, Write: outbound,
		Meaning: "Replaces the backend's .connect_timeout.",
		Access:  timeoutAt(func(all *backend.Timeouts) *time.Duration { return &all.Connect }),
	},
	{
		Name: "bereq.first_byte_timeout", Read: fetching, Write: fetching,
		Meaning: "Replaces the backend's .first_byte_timeout.",
		Access:  timeoutAt(func(all *backend.Timeouts) *time.Duration { return &all.FirstByte }),
	},
	{
		Name: "bereq.between_bytes_timeout", Read: fetching, Write: fetching,
		Meaning: "Replaces the backend's .between_bytes_timeout.",
		Access:  timeoutAt(func(all *backend.Timeouts) *time.Duration { return &all.BetweenBytes }),
	},
	{
		Name: "bereq.retries", Read: fetching, Meaning: "How often the fetch has been retried.",
		Access: integer(func(t *task.Task) int64 { return int64(t.Fetch.Retries) }),
	},
	{
		Name: "bereq.uncacheable", Read: fetching, Meaning: "Whether the fetch is for a pass.",
		Access: truth(func(t *task.Task) bool { return !t.Fetch.Purpose.Stores() }),
	},
	{
		Name: "bereq.is_bgfetch", Read: fetching, Meaning: "Whether the fetch renews an object that was served in its grace.",
		Access: truth(func(t *task.Task) bool { return t.Fetch.Purpose == policy.ForRenewal }),
	},
	{
		Name: "bereq.is_hitmiss", Read: fetching, Meaning: "The same as req.is_hitmiss.",
		Access: truth(func(t *task.Task) bool { return t.Client.HitForMiss }),
	},
	{
		Name: "bereq.is_hitpass", Read: fetching, Meaning: "The same as req.is_hitpass.",
		Access: truth(func(t *task.Task) bool { return t.Client.HitForPass }),
	},
	{Name: "bereq.hash", Read: outbound, Meaning: "The same as req.hash.", Access: digest()},
	{
		Name: "bereq.time", Read: outbound, Meaning: "When the fetch began.",
		Access: moment(func(t *task.Task) time.Time { return t.Bereq.Began }),
	},
	{
		Name: "bereq.xid", Read: outbound, Meaning: "A number that tells the fetch from all others.",
		Access: text(func(t *task.Task) string { return t.Client.Text.Number(t.Bereq.ID) }),
	},
}

var backendResponseVariables = []Variable{
	{Name: "beresp.status", Read: fetched, Write: fetched, Meaning: "The status. Setting it also sets the usual reason.", Access: status()},
	{Name: "beresp.reason", Read: fetched, Write: fetched, Meaning: "The text after the status.", Access: reason()},
	{
		Name: "beresp.proto", Read: fetched, Write: fetched, Ignored: ignoredProtocol,
		Meaning: "Always HTTP/1.1.", Access: Access{Value: lang.TextConstant("HTTP/1.1")}.ignoresSet(),
	},
	{Name: "beresp.http.*", Read: fetched, Write: fetched, Unset: fetched, Meaning: "A header.", headers: responseHeaders},
	{Name: "beresp.body", Write: task.BackendError, Meaning: "The body of the response that is made up.", Access: body()},
	{
		Name: "beresp.ttl", Read: fetched, Write: fetched,
		Meaning: "How long the object stays fresh from now. It starts from s-maxage, max-age or Expires, or else default_ttl, less the Age.",
		Access: duration(func(t *task.Task) time.Duration { return max(0, t.Beresp.Lifetime) - t.Beresp.Age }).
			setsDuration((*task.Task).SetTTL),
	},
	{
		Name: "beresp.grace", Read: fetched, Write: fetched,
		Meaning: "How long after that it is served while it is renewed. It starts from stale-while-revalidate, or else default_grace.",
		Access:  durationAt(func(t *task.Task) *time.Duration { return &t.Beresp.Grace }),
	},
	{
		Name: "beresp.keep", Read: fetched, Write: fetched,
		Meaning: "How long after its grace it is kept for a conditional fetch. It starts from default_keep.",
		Access:  durationAt(func(t *task.Task) *time.Duration { return &t.Beresp.Keep }),
	},
	{
		Name: "beresp.age", Read: fetched, Meaning: "The response's Age.",
		Access: duration(func(t *task.Task) time.Duration { return t.Beresp.Age }),
	},
	{
		Name: "beresp.uncacheable", Read: fetched, Write: fetched,
		Meaning: "Set it to store nothing, and to let requests for the object miss side by side for its ttl and grace. It cannot be cleared.",
		Access: truth(func(t *task.Task) bool { return t.Beresp.Uncacheable }).
			setsBool(func(t *task.Task, on bool) {
				if on {
					t.MakeUncacheable()
				}
			}),
	},
	{
		Name: "beresp.do_esi", Read: fetched, Write: fetched, Meaning: "Process the body's ESI tags at each delivery.",
		Needs:  func(program *lang.Program) { program.KeepsOriginals = true },
		Access: flagAt(func(t *task.Task) *bool { return &t.Fetch.Treatment.ESI }),
	},
	{
		Name: "beresp.do_gzip", Read: fetched, Write: fetched, Meaning: "Compress the body before it is stored.",
		Access: flagAt(func(t *task.Task) *bool { return &t.Fetch.Treatment.Gzip }),
	},
	{
		Name: "beresp.do_gunzip", Read: fetched, Write: fetched, Meaning: "Unpack a gzip body as it arrives.",
		Access: flagAt(func(t *task.Task) *bool { return &t.Fetch.Treatment.Gunzip }),
	},
	{
		Name: "beresp.filters", Read: task.BackendResponse, Write: task.BackendResponse,
		Meaning: "The three switches above as a list of gunzip, testgunzip, gzip, esi and esi_gzip. Setting it sets them. A gzip body that is stored is always tested.",
		Needs:   func(program *lang.Program) { program.KeepsOriginals = true },
		Access:  text(fetchFilters).setsLine(setFetchFilters),
	},
	{
		Name: "beresp.do_stream", Read: fetched, Write: fetched,
		Meaning: "Set it to false to have the body arrive, up to 16 MiB of it, before the response is sent. A body that breaks off then leads to vcl_backend_error.",
		Access:  flagAt(func(t *task.Task) *bool { return &t.Beresp.Stream }),
	},
	{
		Name: "beresp.was_304", Read: fetched, Meaning: "Whether the response is a stored one that a 304 has confirmed.",
		Access: truth(func(t *task.Task) bool { return t.Fetch.Confirmed }),
	},
	{
		Name: "beresp.backend", Read: fetched, Meaning: "The backend that was asked, which is never a director.",
		Access: Access{Value: lang.Expr{Type: lang.Backend, Backend: func(t *task.Task) task.Backend { return t.Bereq.Server }}},
	},
	{
		Name: "beresp.backend.name", Read: fetched, Meaning: "That backend's name.",
		Access: Access{Value: lang.Expr{Type: lang.String, Text: func(t *task.Task) (string, bool) {
			if t.Bereq.Server == nil {
				return "", false
			}

			return t.Bereq.Server.Name(), true
		}}},
	},
	{
		Name: "beresp.backend.ip", Read: task.BackendResponse, Only: syntax.Version40,
		Meaning: "That backend's .host if it is an address, and otherwise 0.0.0.0.",
		Access:  address(func(t *task.Task) netip.AddrPort { return orAny(t.Bereq.Server.Resolve().Address) }),
	},
	{
		Name: "beresp.time", Read: fetched, Meaning: "When the head of the response arrived.",
		Access: moment(func(t *task.Task) time.Time { return t.Beresp.Received }),
	},
	{
		Name: "beresp.storage", Read: fetched, Write: fetched,
		Meaning: "Set it to storage.Transient to keep the object in memory only. Any other storage leaves the choice to the configuration.",
		Access:  placement(lang.Storage, "storage."),
	},
	{
		Name: "beresp.storage_hint", Read: fetched, Write: fetched, Only: syntax.Version40,
		Meaning: "The same, by name.", Access: placement(lang.String, ""),
	},
}

// timeoutAt is for a timeout that reads as 0s until it is set.
func timeoutAt(choose func(*backend.Timeouts) *time.Duration) Access {
	return durationAt(func(t *task.Task) *time.Duration { return choose(&t.Bereq.Timeouts) })
}

// placement maps Varnish's storage for short-lived objects on to memory.
func placement(kind lang.Type, prefix string) Access {
	transient, usual := prefix+"Transient", prefix+"mse"

	get := lang.Text(func(t *task.Task) string {
		if t.Bereq.Placement.Stores == conf.NoStores {
			return transient
		}

		return usual
	})

	return Access{Value: get.As(kind)}.setsLine(func(t *task.Task, name string) {
		if stores := &t.Bereq.Placement.Stores; name == transient {
			*stores = conf.NoStores
		} else if *stores == conf.NoStores {
			*stores = ""
		}
	})
}
