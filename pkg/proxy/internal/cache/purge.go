package cache

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/rules"
)

const methodPurge = "PURGE"

// purgeNames purges side by side, so that one commit can make all durable.
func (c *Cache) purgeNames(n names, mode engine.PurgeMode) (int, error) {
	var purges sync.WaitGroup

	counts, problems := make([]int, len(n.keys)), make([]error, len(n.keys))
	for i, key := range n.keys {
		c.uncacheable.forget(key)
		purges.Go(func() { counts[i], problems[i] = c.engine.Purge([]byte(key), mode) })
	}

	byTag, err := c.engine.PurgeTags(n.tags, mode)
	purges.Wait()
	c.flights.epoch.Add(1)

	err = errors.Join(append(problems, err)...)

	byKey := 0
	for _, count := range counts {
		byKey += count
	}

	// A soft purge leaves an object to be found twice: by its key and by its tag.
	if mode == engine.Soft {
		return max(byTag, byKey), err
	}

	return byTag + byKey, err
}

// PurgeURL purges all variants of a URL, under either scheme.
func (c *Cache) PurgeURL(host, target string, mode engine.PurgeMode) (int, error) {
	var n names
	n.add(c, c.policy.Load(), &message.Request{Host: host, Target: target})

	return c.purgeNames(n, mode)
}

// PurgePath purges a path and query on every host. Keys begin with the host, so
// it purges and counts on those that it knows, and bans the path on all others.
func (c *Cache) PurgePath(target string, mode engine.PurgeMode) (int, error) {
	var (
		known      names
		exceptions string
	)

	policy := c.policy.Load()

	for _, host := range c.hosts.all() {
		known.add(c, policy, &message.Request{Host: host, Target: target})
		exceptions += fmt.Sprintf(" && obj.host != %q", host)
	}

	count, err := c.purgeNames(known, mode)

	// The rules may rewrite the path on the others as on a known host, or as on a nameless one.
	others := names{targets: known.targets}
	others.add(c, policy, &message.Request{Target: target})

	for _, banned := range others.targets {
		err = errors.Join(err, c.Ban(fmt.Sprintf("obj.url == %q%s", banned, exceptions)))
	}

	return count, err
}

// PurgeTags purges the objects that have any of the tags.
func (c *Cache) PurgeTags(tags []string, mode engine.PurgeMode) (int, error) {
	return c.purgeNames(names{tags: tags}, mode)
}

// Ban removes the objects that an expression selects.
func (c *Cache) Ban(expression string) error {
	defer c.flights.epoch.Add(1)

	return c.engine.Ban(expression)
}

// purge answers a PURGE request.
func (x *exchange) purge() error {
	request := x.request
	x.reply.cacheStatus = "mse; detail=purge"

	if !message.IsWithin(request.Client, x.policy.PurgeAllow) {
		return x.refuse(http.StatusForbidden)
	}

	mode := engine.Hard
	if soft := request.Header.Get("Soft-Purge"); soft == "1" || strings.EqualFold(soft, "true") {
		mode = engine.Soft
	}

	var n names
	if !request.Header.Has("Surrogate-Key") {
		n.add(x.cache, x.policy, request)
	} else if n.tags = message.SplitTags(request.Header.Combined("Surrogate-Key")); len(n.tags) == 0 {
		return x.refuse(http.StatusBadRequest)
	}

	count, err := x.cache.purgeNames(n, mode)
	if err != nil {
		return x.fail(statusError{http.StatusServiceUnavailable, err})
	}

	x.replyWithSynthetic(&rules.Synthetic{
		Header: message.Header{{Name: "Content-Type", Value: "application/json"}},
		Body:   fmt.Sprintf("{\"purged\": %d}\n", count),
	}, http.StatusOK, "; detail=purge")

	return x.deliver()
}

// invalidateChanged drops what an unsafe request may have changed (RFC 9111, 4.4).
func (x *exchange) invalidateChanged(response message.Header) {
	n := names{keys: []string{string(x.key)}}
	n.add(x.cache, x.policy, x.request)

	for _, name := range [...]string{"Location", "Content-Location"} {
		if !response.Has(name) {
			continue
		}

		if host, target, err := resolve(x.request, response.Get(name)); err == nil && host == x.request.Host {
			other := *x.request
			other.Target = target
			n.add(x.cache, x.policy, &other)
		}
	}

	for _, key := range n.keys {
		x.cache.engine.Remove([]byte(key))
	}

	// Only a tag finds the objects that rules keyed by more than the URL.
	if x.policy.Rules.MakesKeys() {
		if _, err := x.cache.engine.PurgeTags(n.tags, engine.Hard); err != nil {
			x.warn("cannot invalidate", err)
		}
	}
}
