// Package invalidation turns purges of URLs and paths into the engine's purges of keys
// and tags, and its bans. It owns the list of known hosts. After each invalidation it
// tells package collapse, so that no later request joins a fetch that began before it.
package invalidation

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/relay"
)

// Invalidator removes objects. Its methods return once that is durable, except where they say otherwise.
type Invalidator struct {
	Engine     *engine.Engine
	Flights    *collapse.Flights
	HitForMiss *collapse.HitForMiss
	Hosts      Hosts

	// Forward applies an invalidation in the process to which the engine has released its devices.
	// It is nil if the server cannot hand over.
	Forward func(relay.Invalidation) (int, error)
}

// Apply applies an invalidation that an earlier process has forwarded.
func (i *Invalidator) Apply(forwarded relay.Invalidation) (int, error) {
	if forwarded.Ban != "" {
		return 0, i.Ban(forwarded.Ban)
	}

	mode := engine.Hard
	if forwarded.Soft {
		mode = engine.Soft
	}

	return i.purge(names{keys: forwarded.Keys, tags: forwarded.Tags}, mode)
}

func (i *Invalidator) mustForward(err error) bool {
	return i.Forward != nil && errors.Is(err, engine.ErrReleased)
}

// PurgeURL purges all variants of a request's URL, under either scheme.
func (i *Invalidator) PurgeURL(steering policy.Policy, request *message.Request, mode engine.PurgeMode) (int, error) {
	var found names
	found.add(steering, request)

	return i.purge(found, mode)
}

// PurgeKey purges all variants of a key. A key that is a URL is purged under either scheme.
func (i *Invalidator) PurgeKey(key string, mode engine.PurgeMode) (int, error) {
	keys := []string{key}
	if scheme, rest, _ := strings.Cut(key, "://"); scheme == "http" || scheme == "https" {
		keys = []string{"http://" + rest, "https://" + rest}
	}

	return i.purge(names{keys: keys}, mode)
}

// PurgePath purges a path and query on every host. Keys begin with the host, so it purges
// and counts on the known hosts, and bans the path on all others.
func (i *Invalidator) PurgePath(steering policy.Policy, target string, mode engine.PurgeMode) (int, error) {
	var (
		known      names
		exceptions string
	)

	for _, host := range i.Hosts.all() {
		known.add(steering, &message.Request{Host: host, Target: target})
		exceptions += fmt.Sprintf(" && obj.host != %q", host)
	}

	count, err := i.purge(known, mode)

	// On another host the policy may rewrite the path as it does on a known host, or on a nameless one.
	others := names{targets: known.targets}
	others.add(steering, &message.Request{Target: target})

	for _, banned := range others.targets {
		err = errors.Join(err, i.Ban(fmt.Sprintf("obj.url == %q%s", banned, exceptions)))
	}

	return count, err
}

// PurgeTags purges the objects that have any of the tags.
func (i *Invalidator) PurgeTags(tags []string, mode engine.PurgeMode) (int, error) {
	return i.purge(names{tags: tags}, mode)
}

// Ban removes the objects that an expression selects.
func (i *Invalidator) Ban(expression string) error {
	defer i.Flights.Invalidated()

	err := i.Engine.Ban(expression)
	if i.mustForward(err) {
		_, err = i.Forward(relay.Invalidation{Ban: expression})
	}

	return err
}

func (i *Invalidator) purge(selected names, mode engine.PurgeMode) (int, error) {
	count, err := i.purgeHere(selected, mode)
	if !i.mustForward(err) {
		return count, err
	}

	forwarded, err := i.Forward(relay.Invalidation{Keys: selected.keys, Tags: selected.tags, Soft: mode == engine.Soft})

	return count + forwarded, err
}

// purgeHere runs its purges side by side, so that one commit can make them all durable.
func (i *Invalidator) purgeHere(selected names, mode engine.PurgeMode) (int, error) {
	var purges sync.WaitGroup

	counts, problems := make([]int, len(selected.keys)), make([]error, len(selected.keys))
	for index, key := range selected.keys {
		i.HitForMiss.Forget([]byte(key))
		purges.Go(func() { counts[index], problems[index] = i.Engine.Purge([]byte(key), mode) })
	}

	byTag, err := i.Engine.PurgeTags(selected.tags, mode)
	purges.Wait()
	i.Flights.Invalidated()

	err = errors.Join(append(problems, err)...)

	byKey := 0
	for _, count := range counts {
		byKey += count
	}

	// A soft purge leaves an object in place, to be found twice: by its key and by its tag.
	if mode == engine.Soft {
		return max(byTag, byKey), err
	}

	return byTag + byKey, err
}

// Drop removes all variants of a key. It waits only if the removal must be forwarded to another process.
func (i *Invalidator) Drop(key string) error {
	// A released engine removes nothing, and it may be released or reclaimed during the call.
	released := i.Engine.Released()

	if i.Engine.Remove([]byte(key)); !released && !i.Engine.Released() {
		return nil
	}

	_, err := i.purge(names{keys: []string{key}}, engine.Hard)

	return err
}

// DropChanged drops what an unsafe request may have changed: its own URL, and the URLs that
// its response names (RFC 9111, 4.4). It waits for a commit only with customKeys, because
// only a purge by tag finds the objects that a policy has keyed by more than the URL.
func (i *Invalidator) DropChanged(steering policy.Policy, client *policy.Client, response message.Header, customKeys bool) error {
	request := client.Request

	changed := names{keys: []string{string(client.AppendKey(nil))}}
	changed.add(steering, request)

	for _, name := range [...]string{"Location", "Content-Location"} {
		if !response.Has(name) {
			continue
		}

		if host, target, err := request.Resolve(response.Get(name)); err == nil && host == request.Host {
			other := *request
			other.Target = target
			changed.add(steering, &other)
		}
	}

	if !customKeys {
		changed.tags = nil
	}

	// A released engine removes nothing, so the keys and tags then go to the successor as one purge.
	released := i.Engine.Released()

	for _, key := range changed.keys {
		i.Engine.Remove([]byte(key))
	}

	_, err := i.Engine.PurgeTags(changed.tags, engine.Hard)
	if released || i.Engine.Released() || i.mustForward(err) {
		_, err = i.purge(changed, engine.Hard)
	}

	return err
}
