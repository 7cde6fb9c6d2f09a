// Package ruleterms describes, for the manual, the names that rules and bans can use. It holds
// only data. The tests of the rule and ban compilers check these tables against what the compilers
// accept.
package ruleterms

import "mse/pkg/conf"

// Term is a name, written as it appears in an expression.
type Term struct {
	Name    string
	Type    string
	Phase   conf.Phase // the only phase in which the name exists; "" for all
	Meaning string
}

// Rules lists the names that rules can use, besides those built into expr.
var Rules = []Term{
	{"req.method", "string", "", "The method."},
	{"req.scheme", "string", "", `"http" or "https".`},
	{"req.host", "string", "", "The host, in lower case and without a default port."},
	{"req.url", "string", "", "The path and the query, as sent."},
	{"req.path", "string", "", "The path, as sent."},
	{"req.clean_path", "string", "", "The path with its escapes decoded and its dot segments resolved; a final slash stays. Use it to guard a folder."},
	{"req.query", "string", "", "What follows the question mark."},
	{"req.protocol", "string", "", `Such as "HTTP/1.1".`},
	{"req.esi_level", "integer", "", "0 for a client's request; for an ESI include, its nesting depth."},
	{`req.header("...")`, "string", "", `The request's values for that header, joined; "" if there is none.`},
	{`req.param("...")`, "string", "", "The first value of that query parameter, as sent."},
	{`req.cookie("...")`, "string", "", "The value of that cookie."},

	{"client.ip", "string", "", "The client's address. Behind a trusted proxy, it is the address that the proxy reports."},
	{`client.within("...")`, "boolean", "", "Whether the client is in that network."},

	{"beresp.status", "integer", conf.OnResponse, "The backend's status."},
	{"beresp.size", "integer", conf.OnResponse, "The length of the body as the backend announced it, or -1."},
	{"beresp.chunked", "boolean", conf.OnResponse, "Whether the length is unknown."},
	{"beresp.backend", "string", conf.OnResponse, "The id of the backend that answered."},
	{`beresp.header("...")`, "string", conf.OnResponse, "The response's values for that header."},
	{"beresp.ttl", "duration", conf.OnResponse, "How long the response will be fresh, including changes by earlier rules."},
	{"beresp.grace", "duration", conf.OnResponse, "How long after its ttl it is served stale while a fetch refreshes it."},
	{"beresp.keep", "duration", conf.OnResponse, "How long after its grace it is kept."},

	{"resp.status", "integer", conf.OnDeliver, "The status that is being sent."},
	{"resp.size", "integer", conf.OnDeliver, "The length of what is being sent, or -1."},
	{"resp.cache", "string", conf.OnDeliver, `"hit", "miss", "pass" or "synth".`},
	{`resp.header("...")`, "string", conf.OnDeliver, "The response's values for that header."},

	{"err.status", "integer", conf.OnError, "The status of the error, such as 502."},
	{"err.message", "string", conf.OnError, "The error's cause, which may name internal addresses."},

	{`mse.get_location("...")`, "string", conf.OnDeliver, `For "STORE" or "BOOK", the id of the object's store or book, or "none" if the object is in memory only.`},
	{`mse.has_stores("...")`, "boolean", "", "Whether any store has that tag, id or book id."},
	{"mse.server_fingerprint()", "string", "", "What mse fingerprint prints."},

	{"files.ID.get()", "string", "", "The file's content."},
	{"files.ID.blob()", "string", "", "The same as get(), since a string can hold any bytes; for toBase64 and the like."},
	{"files.ID.size()", "integer", "", "Its length in bytes."},
	{"files.ID.mtime()", "time", "", "When it was modified."},
	{"files.ID.deleted()", "boolean", "", "Whether it was gone at the last check."},
	{"files.ID.error()", "boolean", "", "Whether the last check failed."},
	{"files.ID.errmsg()", "string", "", `Why the last check failed, or "".`},
	{"files.ID.next_check()", "duration", "", "The time until the next check."},

	{`bytes("1m")`, "integer", "", "A size, written as in the configuration."},
	{`duration("2m")`, "duration", "", "A duration, written as in the configuration."},
	{`regsub(TEXT, "PATTERN", NEW)`, "string", "", "Replaces the first match. In NEW, ${1} is the first group."},
	{`regsuball(TEXT, "PATTERN", NEW)`, "string", "", "Replaces every match."},
}

// Bans lists what bans can use.
var Bans = []Term{
	{"obj.url", "string", "", "The URL. A comparison is true if it holds for the whole URL, or for its path and query."},
	{"obj.host", "string", "", "The URL's host."},
	{"obj.target", "string", "", "Its path and query."},
	{"obj.path", "string", "", "Its path."},
	{"obj.status", "integer", "", "The stored status."},
	{`obj.header("...")`, "string", "", "The stored values of that header."},
}
