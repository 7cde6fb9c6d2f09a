package invalidation

import (
	"net/http"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// URLTag returns the tag that lets a purge of a URL find an object whose key is not that URL.
func URLTag(request *message.Request) string {
	return "url:" + request.Host + request.Target
}

// names are what a URL's objects may be stored under.
type names struct {
	keys, tags, targets []string
}

// add shows the policy a GET of the request's URL under each scheme,
// because the policy may rewrite the URL or make another key.
func (n *names) add(steering policy.Policy, source *message.Request) {
	client := new(policy.Client)

	for _, scheme := range [...]string{"http", "https"} {
		request := source.Clone()
		request.Method, request.Scheme, request.Body = http.MethodGet, scheme, nil
		n.addURL(request)

		client.Reset(request)
		client.Rehearsal = true

		if steering.Recv(client) != policy.Fail && steering.Hash(client) != policy.Fail {
			n.addURL(request)
			n.keys = appendNew(n.keys, string(client.AppendKey(nil)))
		}
	}
}

func (n *names) addURL(request *message.Request) {
	n.keys = appendNew(n.keys, request.URL())
	n.tags = appendNew(n.tags, URLTag(request))

	// A target that the policy wrote lies in memory that the next request reuses.
	n.targets = appendNew(n.targets, strings.Clone(request.Target))
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}

	return append(list, item)
}
