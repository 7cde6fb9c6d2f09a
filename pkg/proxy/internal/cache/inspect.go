package cache

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"mse/internal/notstored"
	"mse/internal/observe"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/censor"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/policy"
)

var routeNames = map[policy.Action]string{
	policy.Next: "cache", policy.Pass: "pass", policy.Pipe: "pipe", policy.Purge: "purge", policy.Synth: "synth",
}

// maxSlicesChecked bounds the work of a lookup, because an origin may claim any length.
const maxSlicesChecked = 1 << 20

// inspection is one mse ctl lookup.
type inspection struct {
	query
	censor   *censor.Censor
	warnings []string
}

// Inspect tells what the cache holds for a request, or why it holds nothing. It changes nothing, and asks no backend.
func (c *Cache) Inspect(request *message.Request, showSecrets bool) (observe.Lookup, error) {
	i := &inspection{query: query{cache: c, config: c.config.Load(), client: new(policy.Client), now: time.Now()}, censor: censor.New(showSecrets)}
	i.client.Reset(request)
	defer i.client.Release()

	i.client.Identify(i.config.TrustedProxies)
	i.censor.LearnRequest(request)
	found := observe.Lookup{URL: i.censor.URL(request.URL()), Objects: []observe.Object{}}

	route, err := i.rehearse()
	i.censor.LearnRequest(i.client.Request) // the policy may have added a credential

	if err != nil {
		return found, observe.Refuse(fmt.Errorf("the request gets no key: %s", i.censor.Text(err.Error())))
	}

	found.Key, found.Route, found.Bypass = i.censor.Text(string(i.key)), routeNames[route], i.client.NotStored.String()

	objects, err := c.engine.Peek(i.key)
	if err != nil {
		i.warnings = strings.Split(err.Error(), "\n")
	}

	for _, object := range objects {
		found.Objects = i.appendObject(found.Objects, &object)
	}

	found.Warnings = i.warnings
	i.explain(&found, route)

	return found, nil
}

// rehearse takes the request through recv and hash, as a transaction would, and returns its route.
func (i *inspection) rehearse() (policy.Action, error) {
	client, steering := i.client, i.config.Policy
	client.Rehearsal, client.Began = true, i.now

	route := steering.Recv(client)
	for ; route == policy.Restart; route = steering.Recv(client) {
		if client.Restarts++; client.Restarts > maxRestarts {
			return route, errTooManyRestarts
		}

		client.Choices = policy.Choices{Backend: client.Backend}
	}

	if route == policy.Fail || steering.Hash(client) == policy.Fail {
		return route, client.Fault
	}

	i.key = client.AppendKey(nil)

	return route, nil
}

// explain adds what is known of the responses that were not stored.
func (i *inspection) explain(found *observe.Lookup, route policy.Action) {
	reason := i.client.NotStored
	if route == policy.Synth || route == policy.Purge {
		reason = notstored.Rule
	}

	if last, known := i.cache.monitor.history.Last(i.key, i.now); known {
		reason = last.Reason
		found.LastResponse = &observe.Unstored{
			NotStored:   reason.String(),
			Explanation: reason.Explanation(),
			Status:      last.Status,
			SecondsAgo:  int64(last.Age.Seconds()),
		}
	}

	if len(found.Objects) == 0 {
		found.NotStored, found.Explanation = reason.String(), reason.Explanation()
	}
}

// appendObject leaves out an object that this proxy did not write, as a lookup would.
func (i *inspection) appendObject(objects []observe.Object, stored *engine.Peeked) []observe.Object {
	traits, header, ok := meta.Decode(stored.Meta, nil)
	if !ok {
		return objects
	}

	suits := i.client.Lookup.AnyVariant || i.VariantFor(stored.Vary) == stored.Variant
	names, variant := variantOf(&stored.Description)

	// The object has the secrets of the client that fetched it.
	censored := i.censor.Clone()
	censored.LearnHeader(variant)
	censored.LearnHeader(header)

	object := observe.Object{
		Status:    stored.Status,
		Size:      stored.Size,
		Hits:      stored.Uses,
		Selected:  suits && !slices.ContainsFunc(objects, func(newer observe.Object) bool { return newer.Selected }),
		Vary:      names,
		Variant:   censored.Header(variant),
		State:     stateOf(stored.Lifetime, i.now),
		Stored:    stored.Lifetime.Stored.UTC(),
		Age:       seconds(traits.Age + max(0, i.now.Sub(stored.Lifetime.Stored))),
		Lifetimes: lifetimesLeft(stored.Lifetime, i.now),
		Tags:      make([]string, len(stored.Tags)),
		Category:  stored.Category,
		ESI:       traits.Has(meta.ESI),
		InMemory:  stored.InMemory,
		Place:     observe.Place{Book: stored.Book, Store: stored.Store},
		Headers:   censored.Header(header),
	}

	for index, tag := range stored.Tags {
		object.Tags[index] = censored.Text(tag)
	}

	if traits.Has(meta.Gzipped) {
		object.PlainSize = max(0, traits.PlainSize)
	}

	if traits.Has(meta.Sliced) {
		object.Size, object.Slices = stored.Slicing.Size, i.slicesOf(&stored.Description)
	}

	return append(objects, object)
}

func stateOf(lifetime engine.Lifetime, now time.Time) string {
	switch staleness := now.Sub(lifetime.Expires); {
	case staleness < 0:
		return "fresh"
	case staleness < lifetime.Grace:
		return "grace"
	default:
		return "keep"
	}
}

// variantOf undoes query.AppendVariant. It returns the names in Vary, and the fields that the object's request had.
func variantOf(stored *engine.Description) (names []string, fields message.Header) {
	specification, perCoding := strings.CutSuffix(stored.Vary, perCodingSuffix)
	rest := stored.Variant

	for name := range strings.FieldsFuncSeq(specification, func(r rune) bool { return r == ',' }) {
		var line string
		line, rest, _ = strings.Cut(rest, "\n")

		if value, present := strings.CutPrefix(line, "="); present {
			fields.Add(name, strings.TrimSuffix(value, ","))
		}

		names = append(names, name)
	}

	if perCoding {
		names = append(names, "accept-encoding")
	}

	if perCoding && rest != "" {
		fields.Add("accept-encoding", rest)
	}

	return names, fields
}

func (i *inspection) slicesOf(parent *engine.Description) *observe.Slices {
	slicing := parent.Slicing
	found := &observe.Slices{Size: slicing.SliceSize, Total: slicing.Slices(), Ranges: [][2]int64{}}

	if found.Total > maxSlicesChecked {
		i.warnings = append(i.warnings, fmt.Sprintf("only the first %d of an object's %d slices were checked", maxSlicesChecked, found.Total))
	}

	for index := range min(found.Total, maxSlicesChecked) {
		if !i.cache.engine.HasSlice(engine.Slice{Parent: parent.Key, Slicing: slicing, Index: index}) {
			continue
		}

		found.Present++

		first := index * slicing.SliceSize
		last := first + slicing.SliceLength(index) - 1

		if runs := len(found.Ranges); runs > 0 && found.Ranges[runs-1][1]+1 == first {
			found.Ranges[runs-1][1] = last
		} else if runs < observe.MaxRanges {
			found.Ranges = append(found.Ranges, [2]int64{first, last})
		}
	}

	return found
}
