package backend

import (
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

// inheritedFields pass from the backend's own redirect to the final response. They are its cookies, its
// tags for purging, and what container registries and model hubs say about a file only in the redirect.
var inheritedFields = []string{
	"Set-Cookie", "Surrogate-Key", "xkey", "ykey", "Cache-Tag",
	"Docker-Content-Digest", "Docker-Distribution-Api-Version", "X-Repo-Commit", "X-Linked-Etag", "X-Linked-Size",
}

var (
	// credentialName matches the names of request fields that may identify a user.
	credentialName = regexp.MustCompile(`(?i)auth|cookie|token|key|secret|session|passw|credential|signature|jwt|art-api`)

	lifetimeDirective = regexp.MustCompile(`(?i)\b(max-age|s-maxage)\s*=\s*"?(\d+)"?`)
)

// inheritance is what the final response takes over from the redirects that led to it.
//
// The response is stored under the first URL, so it may be shared no more widely and no longer than each of
// those redirects. These limits are written into its header. There every policy finds them, a rule can
// override them, and a cache in front of this one obeys them too.
type inheritance struct {
	fields message.Header

	private    bool // a redirect was for one user
	noStore    bool
	neverStale bool

	lifetime  semantics.Seconds // the shortest that a redirect stated
	temporary bool              // a temporary redirect stated none
}

// add takes in a redirect, and the request that got it.
func (i *inheritance) add(request *Request, redirect *Response, fromBackend bool) {
	said := semantics.Assess(redirect.Response, semantics.Heuristics{})

	// An origin need not mark a plain redirect as private, since no cache stores one. So with
	// credentials, a redirect counts as one user's unless it says that it may be cached.
	shareable := said.Public || said.Explicit && said.Lifetime > 0
	if request.Header.Has("Authorization") {
		shareable = said.AllowsAuthorization()
	}

	i.private = i.private || said.Forbidden || !shareable && slices.ContainsFunc(request.Header, isCredential)
	i.noStore = i.noStore || said.NoStore
	i.neverStale = i.neverStale || said.ForbidsStale()

	if said.Explicit || said.NoCache || redirect.Header.Lists("Pragma", "no-cache") {
		left := max(0, said.Lifetime-said.Age.Truncate(time.Second))
		if !i.lifetime.Given || left < i.lifetime.Value {
			i.lifetime = semantics.Seconds{Value: left, Given: true}
		}
	} else if redirect.Status != http.StatusMovedPermanently && redirect.Status != http.StatusPermanentRedirect {
		i.temporary = true
	}

	withheld := message.SplitTags(said.Unshared)

	for _, field := range redirect.Header {
		if field.Is("Vary") || fromBackend && slices.ContainsFunc(inheritedFields, field.Is) {
			i.fields = append(i.fields, field)
			i.private = i.private || slices.ContainsFunc(withheld, field.Is)
		}
	}
}

// isCredential leaves out npm-session and npm-auth-type, which npm sends for anonymous users too.
func isCredential(field message.Field) bool {
	return credentialName.MatchString(field.Name) && !field.Is("npm-session") && !field.Is("npm-auth-type")
}

// applyTo writes the limits into the final response. anonymous means that the client sent
// Authorization, but that the request for this response went without it.
func (i *inheritance) applyTo(final *Response, anonymous bool, heuristics semantics.Heuristics) {
	header := &final.Header

	for _, field := range i.fields {
		isList := field.Is("Vary") || field.Is("Set-Cookie") || len(semantics.Tags(message.Header{field})) > 0
		if isList || !header.Has(field.Name) {
			*header = append(*header, field)
		}
	}

	// Cache-Control in a 304 replaces the stored field, which has these limits already. So a
	// 304 that has none is not given one, unless the response has become private.
	if final.Status != http.StatusNotModified || header.Has("Cache-Control") {
		said := assessAsWhole(final.Response, heuristics)
		i.limitLifetime(final, said, heuristics.Max)

		if i.neverStale && !said.ForbidsStale() {
			addDirective(header, "proxy-revalidate")
		}

		// The redirects allowed sharing despite the credentials, and this response never depended on them.
		if anonymous && said.Cacheable && !said.Forbidden && !said.AllowsAuthorization() {
			addDirective(header, "public")
		}
	}

	if i.private {
		makePrivate(header)
	}

	if i.noStore {
		addDirective(header, "no-store")
	}
}

// assessAsWhole assesses a 206 or a 304 like the 200 that it stands for.
func assessAsWhole(response semantics.Response, heuristics semantics.Heuristics) semantics.Assessment {
	if response.Status == http.StatusPartialContent || response.Status == http.StatusNotModified {
		response.Status = http.StatusOK
	}

	return semantics.Assess(response, heuristics)
}

// limitLifetime shortens the response's lifetime to the redirects'. A temporary redirect that states no lifetime
// is trusted for longestGuess. Otherwise a URL such as /latest would stay for a year with a target that is immutable.
func (i *inheritance) limitLifetime(final *Response, said semantics.Assessment, longestGuess time.Duration) {
	limit := time.Duration(math.MaxInt64)
	if i.temporary {
		limit = longestGuess
	}

	if i.lifetime.Given {
		limit = min(limit, i.lifetime.Value)
	}

	// A guessed lifetime grows at each revalidation, so under a stated limit it is written down even if it is short.
	age := said.Age.Truncate(time.Second)
	isGuessed := !said.Explicit && i.lifetime.Given

	if !said.Cacheable || said.Lifetime-age <= limit && !isGuessed {
		return
	}

	// The response restarts at age 0, so that the limit holds whatever Age a later 304 has.
	remaining := func(lifetime time.Duration) string {
		return strconv.FormatInt(int64(max(0, min(lifetime-age, limit))/time.Second), 10)
	}

	header := &final.Header
	header.Delete("Age", "Expires")
	header.Set("Date", message.FormatDate(final.Received))

	for index, field := range *header {
		if field.Is("Cache-Control") || field.Is("CDN-Cache-Control") || field.Is("Surrogate-Control") {
			(*header)[index].Value = lifetimeDirective.ReplaceAllStringFunc(field.Value, func(directive string) string {
				parts := lifetimeDirective.FindStringSubmatch(directive)
				seconds, _ := message.ParseDigits(parts[2], math.MaxInt32)

				return parts[1] + "=" + remaining(time.Duration(seconds)*time.Second)
			})
		}
	}

	if !said.MaxAge.Given && !said.SharedMaxAge.Given {
		addDirective(header, "max-age="+remaining(said.Lifetime))
	}
}

func addDirective(header *message.Header, directive string) {
	if !header.Lists("Cache-Control", directive) {
		header.Set("Cache-Control", strings.TrimPrefix(header.Combined("Cache-Control")+", "+directive, ", "))
	}
}

// makePrivate keeps a request for ESI processing, which shares Surrogate-Control with the lifetimes that must go.
func makePrivate(header *message.Header) {
	asksForESI := semantics.AsksForESI(*header)

	if semantics.MakePrivate(header, new(message.Arena)); asksForESI {
		header.Add("Surrogate-Control", `content="ESI/1.0"`)
	}
}
