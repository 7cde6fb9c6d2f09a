package cache

import (
	"net/http"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// urlTag is the tag of an object whose key a rule made, by which its URL finds it.
func urlTag(host, target string) string {
	return "url:" + host + target
}

// names are what a URL's objects may be stored under.
type names struct {
	keys, tags, targets []string
}

// add runs the request rules as for a GET of the request's URL, with either
// scheme, since they may rewrite the URL or make another key.
func (n *names) add(c *Cache, policy *Policy, source *message.Request) {
	for _, scheme := range [...]string{"http", "https"} {
		request := source.Clone()
		request.Method, request.Scheme, request.Body = http.MethodGet, scheme, nil
		n.addURL(request)

		x := c.newExchange(c.ctx, policy, request, nil)
		if x.route() == nil {
			n.addURL(request)
			n.keys = appendNew(n.keys, string(x.key))
		}

		x.release()
	}
}

func (n *names) addURL(request *message.Request) {
	n.keys = appendNew(n.keys, request.URL())
	n.tags = appendNew(n.tags, urlTag(request.Host, request.Target))
	n.targets = appendNew(n.targets, strings.Clone(request.Target)) // a rule's is the exchange's memory
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}

	return append(list, item)
}
