package trace

import (
	"sync"

	"mse/pkg/bench/internal/logformat"
)

// maybeHost is a variable for a place where sites log the host, but also other things. Its value is
// used only if it is a host name.
const maybeHost = "maybe_host"

const (
	whoAndWhen = `$remote_addr $ident $remote_user [$time_local]`
	whatAndHow = `"$request" $status $body_bytes_sent`
	agent      = ` "$http_referer" "$http_user_agent"`
	common     = whoAndWhen + " " + whatAndHow
	combined   = common + agent

	haproxy = `$remote_addr [$time_local] $frontend $backend/$server $timers $status $bytes_sent ` +
		`$request_cookie $response_cookie $termination $connections $queues `
	envoyStart = `[$time_iso8601] "$request" $status $flags `
	envoyEnd   = `$bytes_received $body_bytes_sent $duration $upstream_time "$http_x_forwarded_for" "$http_user_agent" ` +
		`"$request_id" "$authority" "$upstream_host"`
	elb = `$time_iso8601 $balancer $remote_addr $target $request_time $target_time $response_time $status $target_status ` +
		`$bytes_received $bytes_sent "$request"`
	keyCDN = `$msec|$edge|$remote_addr|$status|$bytes_sent|$user_id|$zone_id|$host|$cache|"$request"|[$local_time]|"$http_referer"|"$http_user_agent"`
)

// standardFormats are the names that the user may give in place of a format.
var standardFormats = map[string]string{
	"common":         common,
	"combined":       combined,
	"vhost_combined": `$host:$server_port ` + combined,
}

// shape is the layout of a line that some server writes, in the syntax of nginx's log_format.
type shape struct {
	name   string
	format string

	// open says that the vendor adds fields at the end from time to time, and that a cache needs none of them.
	open bool
}

// shapes are the access logs that are recognised. A line has the shape that leaves the fewest of
// its fields unexplained, and among equals the first.
var shapes = compileShapes([]shape{
	{name: "combined", format: combined},
	{name: "common", format: common},
	{name: "mse extended", format: combined +
		` host="$host" cache=$cache not_stored=$not_stored content_range="$sent_http_content_range" duration=$duration`},
	{name: "nginx main", format: combined + ` "$http_x_forwarded_for"`},
	{name: "vhost_combined", format: `$host:$server_port ` + combined},
	{name: "vhost_common", format: `$host:$server_port ` + common},
	{name: "combined after a host", format: `$maybe_host ` + combined},
	{name: "common after a host", format: `$maybe_host ` + common},
	{name: "combined with a host", format: whoAndWhen + ` "$maybe_host" ` + whatAndHow + agent},
	{name: "combined with a host", format: whoAndWhen + ` $maybe_host ` + whatAndHow + agent},
	{name: "ingress-nginx", format: combined + ` $request_length $request_time [$proxy_upstream_name] [$proxy_alternative_upstream_name] ` +
		`$upstream_addr $upstream_response_length $upstream_response_time $upstream_status $req_id`},
	{name: "Traefik", format: combined + ` $connection "$router" "$upstream_url" ${duration}ms`},
	{name: "HAProxy", format: haproxy + `"$request"`},
	{name: "HAProxy", format: haproxy + `{$captures} "$request"`},
	{name: "HAProxy", format: haproxy + `{$captures} {$response_captures} "$request"`},
	{name: "Envoy", format: envoyStart + envoyEnd},
	{name: "Istio", open: true, format: envoyStart + `$details $termination "$upstream_failure" ` + envoyEnd},
	{name: "Squid", format: `$msec $duration $remote_addr $result/$status $bytes_sent $request_method $url $ident $hierarchy/$upstream_host $content_type`},
	{name: "AWS ALB", open: true, format: `$scheme ` + elb},
	{name: "AWS ELB", open: true, format: elb},
	{name: "Amazon S3", open: true, format: `$owner $host [$time_local] $remote_addr $requester $request_id $operation $object_key ` +
		`"$request" $status $error $body_bytes_sent $object_size`},
	{name: "bunny.net", format: `$cache|$status|$msec|$bytes_sent|$zone_id|$remote_addr|$http_referer|$url|$edge|$http_user_agent|$request_id|$country`},
	{name: "KeyCDN", format: keyCDN + `|$scheme|$tls|$country|$region|"$organization"|$http_range`},
	{name: "KeyCDN", open: true, format: keyCDN},
})

// envelopes are what a log collector puts before the server's own line, which is $message.
var envelopes = compileShapes([]shape{
	{name: "a CRI log", format: `$time_iso8601 stdout F $message`},
	{name: "a CRI log", format: `$time_iso8601 stderr F $message`},
	{name: "syslog", format: `$time_syslog $machine $program: $message`},
	{name: "syslog", format: `$time_syslog $program: $message`},
	{name: "syslog", format: `$time_iso8601 $machine $program: $message`},
	{name: "syslog", format: `$time_iso8601 $program: $message`},
	{name: "syslog", format: `1 $time_iso8601 $machine $program $process $message_id - $message`},
	{name: "a container's log", format: `$time_iso8601 $message`},
	{name: "a container's log", format: `[pod/$container] $message`},
	{name: "a container's log", format: `$container $padding| $message`},
})

// envelopeMembers are the JSON members in which Docker, journald and log shippers put the server's own line.
var envelopeMembers = []string{"log", "message", "MESSAGE", "textPayload", "line"}

type compiledShape struct {
	shape
	*logformat.Format
}

// compileShapes compiles the rows at their first use, so that other commands do not pay for them.
func compileShapes(rows []shape) func() []compiledShape {
	return sync.OnceValue(func() (compiled []compiledShape) {
		for _, row := range rows {
			format, err := logformat.Compile(row.format)
			if err != nil {
				panic(row.name + ": " + err.Error())
			}

			compiled = append(compiled, compiledShape{shape: row, Format: format})
		}

		return compiled
	})
}
