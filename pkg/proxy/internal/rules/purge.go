package rules

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// This file reads the requests with which applications invalidate a cache. Each has its own
// dialect, made for the VCL that it ships. A request that may select something in a dialect
// that is not known here is refused: to acknowledge it would leave those pages cached unnoticed.

const (
	methodPurge     = "PURGE"
	methodBan       = "BAN"
	methodPurgeKeys = "PURGEKEYS"
)

// selector is a request field that says what to invalidate.
type selector struct {
	name string
	read func(order *policy.PurgeOrder, value string)
}

var selectors = []selector{
	{"Surrogate-Key", addTags},
	{"xkey", addTags},
	{"xkey-purge", addTags},
	{"xkey-softpurge", addTags},
	{"Cache-Tags", addCacheTags},
	{"X-Magento-Tags-Pattern", func(order *policy.PurgeOrder, pattern string) { addBan(order, "X-Magento-Tags", pattern) }},
	{"X-Pool", func(order *policy.PurgeOrder, pattern string) { addBan(order, "X-Pool", pattern) }},
}

var (
	// likelySelector matches the names, in lower case, that other dialects give their selectors.
	likelySelector = regexp.MustCompile(
		`(^|[-_])([xy]key|tags?|ban|purge|pattern|regexp?|wildcard|ur[il]s?|paths?|prefix|invalidate|keys)($|[-_])|^key$|(cache|surrogate)-key|^x-content-type$`)

	// harmlessField matches those among them that carry a password or a mode, or that a proxy has added.
	harmlessField = regexp.MustCompile(`token|secret|auth|purge-key$|soft-purge|^x-purge-method$|forwarded|original|^x-envoy`)
)

func addTags(order *policy.PurgeOrder, list string) {
	order.Tags = append(order.Tags, message.SplitTags(list)...)
}

func addBan(order *policy.PurgeOrder, field, pattern string) {
	order.Bans = append(order.Bans, fmt.Sprintf("obj.http.%s ~ %q", field, pattern))
}

// addCacheTags reads a list of tags, or a pattern. A response's Cache-Tags are not indexed,
// because a page can have hundreds, so it takes a ban to find them.
func addCacheTags(order *policy.PurgeOrder, value string) {
	if strings.ContainsAny(value, `^$()[]*+?\`) {
		addBan(order, "Cache-Tags", value)
		return
	}

	tags := message.SplitTags(strings.ReplaceAll(value, "|", " "))
	order.Tags = append(order.Tags, tags...)

	for i, tag := range tags {
		tags[i] = regexp.QuoteMeta(tag)
	}

	addBan(order, "Cache-Tags", `(^|[\s,])(`+strings.Join(tags, "|")+`)($|[\s,])`)
}

// isInvalidation reports whether the cache answers a request itself. The methods other than
// PURGE go to the origin unless the client may purge.
func (s *Set) isInvalidation(request *message.Request) bool {
	return request.Method == methodPurge ||
		(request.Method == methodBan || request.Method == methodPurgeKeys) && message.IsWithin(request.Client, s.settings.PurgeAllow)
}

// orderPurge checks an invalidation, and tells the state machine what to remove.
func (s *Set) orderPurge(client *policy.Client) policy.Action {
	request, order := client.Request, &client.Purge

	if !message.IsWithin(request.Client, s.settings.PurgeAllow) {
		return refusePurge(client, http.StatusForbidden, "")
	}

	if what := unknownSelector(request); what != "" {
		return refusePurge(client, http.StatusNotImplemented, "mse cannot select objects by "+what+" without VCL, so it purged nothing")
	}

	selected, hard := false, false

	for _, known := range selectors {
		if !request.Header.Has(known.name) {
			continue
		}

		value := request.Header.Combined(known.name)
		if len(message.SplitTags(value)) == 0 {
			return refusePurge(client, http.StatusBadRequest, known.name+" is empty")
		}

		known.read(order, value)
		selected, hard = true, hard || known.name != "xkey-softpurge"
	}

	if soft := request.Header.Get("Soft-Purge"); soft == "1" || strings.EqualFold(soft, "true") || selected && !hard {
		order.Mode = engine.Soft
	}

	byPattern := strings.EqualFold(request.Header.Get("X-Purge-Method"), "regex")

	switch {
	case byPattern, !selected && request.Method == methodBan && !request.Header.Has("X-Purge-Method"):
		order.Bans = append(order.Bans, fmt.Sprintf("obj.host == %q && obj.url ~ %q", request.Host, request.Target))
	case !selected && request.Method == methodPurgeKeys:
		return refusePurge(client, http.StatusBadRequest, "PURGEKEYS names no keys")
	}

	// A URL with a query does not match itself as a pattern, so the URL is purged beside such a ban.
	order.SparesURL = selected

	return policy.Purge
}

// unknownSelector describes what a request may select by that is not acted on, or returns "".
func unknownSelector(request *message.Request) string {
	for _, field := range request.Header {
		name := strings.ToLower(field.Name)
		known := slices.ContainsFunc(selectors, func(s selector) bool { return field.Is(s.name) })
		otherHost := name == "x-host" && message.NormalHost(request.Scheme, field.Value) != request.Host

		if otherHost || !known && likelySelector.MatchString(name) && !harmlessField.MatchString(name) {
			return "the field " + field.Name
		}
	}

	switch method := strings.ToLower(request.Header.Get("X-Purge-Method")); {
	case !slices.Contains([]string{"", "default", "exact", "regex"}, method):
		return "this X-Purge-Method"
	case method == "" && request.Method == methodPurge && strings.HasSuffix(request.Target, "*"):
		return "a wildcard"
	case request.Body != nil:
		return "a request body"
	default:
		return ""
	}
}

func refusePurge(client *policy.Client, status int, reason string) policy.Action {
	client.Synthetic = policy.StatusPage(status)
	client.Synthetic.Detail = "purge"

	if reason != "" {
		client.Synthetic.Body += reason + "\n"
	}

	return policy.Synth
}

// Purge answers with the number of objects purged. What a ban removes cannot be counted yet.
func (s *Set) Purge(client *policy.Client) policy.Action {
	body := fmt.Sprintf("{\"purged\": %d}\n", client.Purge.Count)
	if bans := len(client.Purge.Bans); bans > 0 {
		body = fmt.Sprintf("{\"purged\": %d, \"bans\": %d}\n", client.Purge.Count, bans)
	}

	client.Synthetic = policy.Synthetic{
		Status: http.StatusOK,
		Header: message.Header{{Name: "Content-Type", Value: "application/json"}},
		Body:   body,
		Detail: "purge",
	}

	return policy.Next
}
