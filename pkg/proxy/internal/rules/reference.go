package rules

import (
	"maps"
	"slices"
	"time"

	"mse/pkg/conf"
)

// Entry describes a name for the manual.
type Entry struct {
	Name, Type string
	Phase      conf.Phase // "" for all
	Meaning    string
}

var meanings = map[string]string{
	"req.method":     "The method.",
	"req.scheme":     `"http" or "https".`,
	"req.host":       "The host, in lower case and without a default port.",
	"req.url":        "The path and the query, as sent.",
	"req.path":       "The path, as sent.",
	"req.clean_path": "The path with its escapes decoded and its dot segments resolved. Use it to guard a folder.",
	"req.query":      "What follows the question mark.",
	"req.protocol":   `Such as "HTTP/1.1".`,
	"req.esi_level":  "0 for a client's request, and more for an ESI include.",
	"req.header":     `The request's values for that header, joined; "" if there is none.`,
	"req.param":      "The first value of that query parameter, as sent.",
	"req.cookie":     "The value of that cookie.",
	"client.ip":      "The client's address, as far as trusted proxies tell it.",
	"client.within":  "Whether the client is in that network.",

	"beresp.status":  "The backend's status.",
	"beresp.size":    "The length of the body as the backend announced it, or -1.",
	"beresp.chunked": "Whether the length is unknown.",
	"beresp.backend": "The id of the backend that answered.",
	"beresp.header":  "The response's values for that header.",
	"beresp.ttl":     "How long it will be fresh, after the rules so far.",
	"beresp.grace":   "How long after that it is served while it is renewed.",
	"beresp.keep":    "How long after that it is kept.",

	"resp.status": "The status that is being sent.",
	"resp.size":   "The length of what is being sent, or -1.",
	"resp.cache":  `"hit", "miss", "pass" or "synth".`,
	"resp.header": "The response's values for that header.",

	"err.status":  "The status of the error, such as 502.",
	"err.message": "Its cause, which may name internal addresses.",

	"mse.get_location":       `For "STORE" or "BOOK", the id of the object's, or "none" for one in memory only.`,
	"mse.has_stores":         "Whether any store has that tag, id or book id.",
	"mse.server_fingerprint": "What mse fingerprint prints.",

	"files.ID.get":        "The file's content.",
	"files.ID.blob":       "The same, as a string can hold any bytes; for toBase64 and the like.",
	"files.ID.size":       "Its length in bytes.",
	"files.ID.mtime":      "When it was modified.",
	"files.ID.deleted":    "Whether it was gone at the last check.",
	"files.ID.error":      "Whether the last check failed.",
	"files.ID.errmsg":     `Why, or "".`,
	"files.ID.next_check": "The time until the next check.",
}

var builtins = []Entry{
	{`bytes("1m")`, "integer", "", "A size, spelled as in the configuration."},
	{`duration("2m")`, "duration", "", "A duration, spelled as in the configuration."},
	{`regsub(TEXT, "PATTERN", NEW)`, "string", "", "Replaces the first match. In NEW, ${1} is the first group."},
	{`regsuball(TEXT, "PATTERN", NEW)`, "string", "", "Replaces every match."},
}

// Reference lists all that expressions can use besides expr's own.
func Reference() []Entry {
	terms := newVocabulary([]conf.File{{ID: "ID"}}, nil, nil)

	var entries []Entry

	for _, name := range slices.Sorted(maps.Keys(terms)) {
		term := terms[name]
		entries = append(entries, Entry{name + term.form.suffix(), typeName(term.result), term.phase, meanings[name]})
	}

	return append(entries, builtins...)
}

func (f form) suffix() string {
	return [...]string{variable: "", call: "()", callWithText: `("...")`}[f]
}

func typeName(value any) string {
	switch value.(type) {
	case bool:
		return "boolean"
	case int:
		return "integer"
	case time.Duration:
		return "duration"
	case time.Time:
		return "time"
	default:
		return "string"
	}
}
