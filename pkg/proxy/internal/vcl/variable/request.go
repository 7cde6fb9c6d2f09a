package variable

import (
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

const (
	client = task.ClientSide

	ignoredProtocol = "the cache chooses the protocol itself"
	ignoredStorage  = "there is one storage here; mse.set_stores chooses among its stores"
)

var requestVariables = []Variable{
	{Name: "req", Read: client, Meaning: "The whole request, for std.rollback.", Access: wholeMessage("req")},
	{Name: "req.method", Read: client, Write: client, Meaning: "The method.", Access: method(req)},
	{Name: "req.url", Read: client, Write: client, Meaning: "The path and the query.", Access: target(req)},
	{
		Name: "req.proto", Read: client, Write: client, Ignored: ignoredProtocol,
		Meaning: "The client's protocol, such as HTTP/1.1.",
		Access:  text(func(t *task.Task) string { return req(t).Protocol }).ignoresSet(),
	},
	{
		Name: "req.http.*", Read: client, Write: client, Unset: client,
		Meaning: "A header. Reading gives its first line; set and unset affect all of its lines.",
		headers: requestHeaders(req),
	},
	{
		Name: "req.backend_hint", Read: client, Write: client,
		Meaning: "The backend or director that a fetch is to use.",
		Access:  backendAt(func(t *task.Task) *task.Backend { return &t.Req.Backend }),
	},
	{
		Name: "req.ttl", Read: client, Write: client,
		Meaning: "If positive, the age at which an object counts as expired for this request.",
		Access:  limitAt(func(t *task.Task) *semantics.Seconds { return &t.Req.Lookup.MaxAge }, time.Nanosecond),
	},
	{
		Name: "req.grace", Read: client, Write: client,
		Meaning: "If not negative, the most grace that this request accepts.",
		Access:  limitAt(func(t *task.Task) *semantics.Seconds { return &t.Req.Lookup.MaxGrace }, 0),
	},
	{
		Name: "req.hash_always_miss", Read: client, Write: client,
		Meaning: "Fetch the object anew, whatever the cache holds.",
		Access:  flagAt(func(t *task.Task) *bool { return &t.Req.Lookup.AlwaysMiss }),
	},
	{
		Name: "req.hash_ignore_busy", Read: client, Write: client,
		Meaning: "Do not wait for another request's fetch.",
		Access:  flagAt(func(t *task.Task) *bool { return &t.Req.Lookup.NeverWaits }),
	},
	{
		Name: "req.hash_ignore_vary", Read: client, Write: client,
		Meaning: "Take the newest variant, whatever its Vary.",
		Access:  flagAt(func(t *task.Task) *bool { return &t.Req.Lookup.AnyVariant }),
	},
	{
		Name: "req.esi", Read: client, Write: client, Only: syntax.Version40,
		Meaning: "Set it to false to send an ESI page as it is stored.",
		Access:  truth(func(t *task.Task) bool { return !t.Req.NoESI }).setsBool(func(t *task.Task, on bool) { t.Req.NoESI = !on }),
	},
	{
		Name: "req.storage", Read: client, Write: client, Ignored: ignoredStorage,
		Meaning: "Always storage.mse.", Access: storage().ignoresSet(),
	},
	{
		Name: "req.esi_level", Read: client,
		Meaning: "0 for a client's request, 1 for an include in its page, and so on.",
		Access:  integer(func(t *task.Task) int64 { return int64(t.Client.ESILevel) }),
	},
	{
		Name: "req.restarts", Read: client,
		Meaning: "How often the request has been restarted.",
		Access:  integer(func(t *task.Task) int64 { return int64(t.Client.Restarts) }),
	},
	{
		Name: "req.can_gzip", Read: client,
		Meaning: "Whether Accept-Encoding allows gzip.",
		Access:  truth(func(t *task.Task) bool { return semantics.AcceptsGzip(req(t).Header) }),
	},
	{
		Name: "req.hash", Read: task.Hit | task.Miss | task.Pass | task.Purge | task.Deliver,
		Meaning: "The SHA-256 of what hash_data was given.", Access: digest(),
	},
	{
		Name: "req.is_hitmiss", Read: client,
		Meaning: "Whether the lookup found a hit-for-miss mark.",
		Access:  truth(func(t *task.Task) bool { return t.Client.HitForMiss }),
	},
	{
		Name: "req.is_hitpass", Read: client,
		Meaning: "Whether the lookup found a hit-for-pass mark.",
		Access:  truth(func(t *task.Task) bool { return t.Client.HitForPass }),
	},
	{
		Name: "req.time", Read: client,
		Meaning: "When the request arrived.",
		Access:  moment(func(t *task.Task) time.Time { return t.Client.Began }),
	},
	{
		Name: "req.transport", Read: client,
		Meaning: "HTTP/1, HTTP/2 or ESI_INCLUDE.",
		Access: text(func(t *task.Task) string {
			if t.Client.ESILevel > 0 {
				return "ESI_INCLUDE"
			}

			major, _, _ := strings.Cut(req(t).Protocol, ".")

			return major
		}),
	},
	{
		Name: "req.xid", Read: client,
		Meaning: "A number that tells the request from all others.",
		Access:  text(func(t *task.Task) string { return t.Client.Text.Number(t.Req.ID) }),
	},
	{Name: "req_top.method", Read: client, Meaning: "req.method of the outermost ESI page.", Access: method(top)},
	{Name: "req_top.url", Read: client, Meaning: "req.url of that page.", Access: target(top)},
	{Name: "req_top.http.*", Read: client, Meaning: "req.http.* of that page.", headers: requestHeaders(top)},
	{
		Name: "req_top.proto", Read: client, Meaning: "req.proto of that page.",
		Access: text(func(t *task.Task) string { return top(t).Protocol }),
	},
	{
		Name: "req_top.time", Read: client, Meaning: "req.time of that page.",
		Access: moment(func(t *task.Task) time.Time { return t.Top().Began }),
	},
}

func req(t *task.Task) *message.Request { return t.Client.Request }
func top(t *task.Task) *message.Request { return t.Top().Request }

func method(request func(*task.Task) *message.Request) Access {
	return text(func(t *task.Task) string { return request(t).Method }).setsLine(func(t *task.Task, value string) {
		if httpguts.ValidHeaderFieldName(value) {
			request(t).Method = value
		} else {
			t.Failf("%.80q is not a method", value)
		}
	})
}

func target(request func(*task.Task) *message.Request) Access {
	return text(func(t *task.Task) string { return request(t).Target }).setsLine(func(t *task.Task, value string) {
		if value != "" && strings.IndexByte(value, ' ') < 0 && strings.IndexByte(value, '\t') < 0 {
			request(t).Target = value
		} else {
			t.Failf("%.80q is not a URL: it is empty or has white space", value)
		}
	})
}

// limitAt is for a duration that limits nothing while it is below least. It then reads as -1s.
func limitAt(place func(*task.Task) *semantics.Seconds, least time.Duration) Access {
	return duration(func(t *task.Task) time.Duration {
		if limit := place(t); limit.Given {
			return limit.Value
		}

		return -time.Second
	}).setsDuration(func(t *task.Task, value time.Duration) {
		*place(t) = semantics.Seconds{Value: value, Given: value >= least}
	})
}

func digest() Access {
	return Access{Value: lang.Text(func(t *task.Task) string {
		sum := t.Digest()
		return t.Join(message.View(sum[:]))
	}).As(lang.Blob)}
}

func storage() Access {
	return Access{Value: lang.TextConstant("storage.mse").As(lang.Storage)}
}
