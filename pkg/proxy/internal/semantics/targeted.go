package semantics

import (
	"strconv"
	"strings"

	"github.com/dunglas/httpsfv"

	"mse/pkg/proxy/internal/message"
)

// control is what a response's three control fields tell this cache together.
type control struct {
	Directives

	// ceiling is the lifetime in a malformed CDN-Cache-Control. It can shorten
	// the lifetime that counts, but not lengthen it.
	ceiling Seconds
}

// readControl combines Surrogate-Control, CDN-Cache-Control and Cache-Control.
//
// The first of them that gives a lifetime replaces the others (RFC 9213, 2.2), with two
// exceptions that keep one user's response from another. A restriction in the first two
// always counts, because it is addressed to caches like this one. And private counts in
// all three, because the first two are often set for a whole site.
func readControl(status int, header message.Header) control {
	general := ParseCacheControl(header)
	if !header.Has("CDN-Cache-Control") && !header.Has("Surrogate-Control") {
		general.NoStore = general.forbidsStoring(status)
		return control{Directives: general}
	}

	var result control

	cdnField := header.Combined("CDN-Cache-Control")
	cdn, valid := parseTargeted(cdnField)
	surrogate := parseSurrogateControl(header)

	switch {
	case surrogate.MaxAge.Given:
		result.Directives = surrogate
	case cdn.lifetime().Given:
		result.Directives = cdn
		result.NoStore = cdn.forbidsStoring(status)
	default:
		result.Directives = cdn
		result.addList(header.Combined("Cache-Control"))
		result.NoStore = general.forbidsStoring(status)
	}

	var cdnAsMeant Directives
	if cdnAsMeant.addList(cdnField); !valid && !surrogate.MaxAge.Given {
		result.ceiling = cdnAsMeant.lifetime()
	}

	result.NoStore = result.NoStore || surrogate.NoStore || cdnAsMeant.forbidsStoring(status)
	result.NoCache = result.NoCache || surrogate.NoCache || cdnAsMeant.NoCache
	result.Private = surrogate.Private || cdnAsMeant.Private || general.Private
	result.Unshared = surrogate.Unshared + cdnAsMeant.Unshared + general.Unshared

	return result
}

// parseTargeted reads a structured dictionary (RFC 9213, 2.1). An invalid one gives no directives.
func parseTargeted(value string) (directives Directives, valid bool) {
	dictionary, err := httpsfv.UnmarshalDictionary([]string{value})
	if err != nil {
		return Directives{}, false
	}

	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)

		switch seconds, isNumber := item.Value.(int64); {
		case isNumber:
			directives.add(directive{name: name, argument: strconv.FormatInt(seconds, 10)})
		case name == "max-age" || name == "s-maxage":
			return Directives{}, false
		case item.Value == true && !strings.HasPrefix(name, "stale-"):
			directives.add(directive{name: name})
		}
	}

	return directives, true
}

// MakePrivate tells every shared cache downstream not to store a response.
// The directives for the user's own browser stay.
func MakePrivate(header *message.Header, text *message.Arena) {
	kept := []string{"private"}

	for next := range scanDirectives(header.Combined("Cache-Control")) {
		if next.name != "public" && next.name != "private" && next.name != "s-maxage" {
			kept = append(kept, next.format("", text))
		}
	}

	header.Delete("CDN-Cache-Control", "Surrogate-Control")
	header.Set("Cache-Control", strings.Join(kept, ", "))
}
