package cache

import (
	"net/http"
	"slices"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/invalidation"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// maxVerifiedSize bounds the gzip bodies of known length that are unpacked on arrival
// to check them. Larger ones are files, whose length can be trusted.
const maxVerifiedSize = 8 << 20

func (f *fetch) isWorthStoring() bool {
	// Another try at a body that did not fit would evict as much again, for nothing.
	oversized := f.mark == collapse.Oversized && f.storedSize() == message.UnknownLength

	return f.Treatment.Storable && f.Request.Method == http.MethodGet && !oversized
}

// storedSize returns the size that the body will have in the cache.
func (f *fetch) storedSize() int64 {
	if f.traits.Has(meta.Packed) {
		return message.UnknownLength
	}

	return f.Size
}

// markOfStored keeps requests from waiting for an object that each of them must revalidate anyway.
func (f *fetch) markOfStored() collapse.Mark {
	if f.Treatment.TTL+f.Treatment.Grace == 0 {
		return collapse.Unshareable
	}

	return collapse.Unmarked
}

// startFill hands the response to a fill, which copies it to the engine. Clients read it from
// there, so that a slow one holds up no other. After an error the response is untouched.
func (f *fetch) startFill() error {
	description, size := f.describe(), f.storedSize()

	turn := f.cache.fills.enter(size)
	defer turn.leave()

	writer, err := f.cache.engine.Create(f.ticket, description, f.Treatment.Placement, size)
	if err != nil {
		return err
	}

	if f.object, err = writer.Open(); err != nil {
		writer.Abort()
		return err
	}

	f.setMark(f.markOfStored())
	f.cache.Invalidator.Hosts.Note(f.Client.Request.Host)

	if f.markOfStored() != collapse.Unmarked {
		f.abandonFlight(nil)
	}

	job := &fill{
		cache:     f.cache,
		key:       description.Key,
		markKey:   f.markKey(),
		response:  f.response,
		writer:    writer,
		turn:      turn,
		flight:    f.flight,
		committed: make(chan struct{}),
		pack:      f.traits.Has(meta.Packed),
		verify:    f.traits.Has(meta.Gzipped) && size <= maxVerifiedSize,
	}

	f.response, f.flight, f.committed = nil, nil, job.committed
	job.start(&description)

	return nil
}

// describe returns all that the engine keeps of the response but its body.
func (f *fetch) describe() engine.Description {
	treatment, scratch := &f.Treatment, &f.scratch
	scratch.fields = scratch.fields[:0]

	for _, field := range f.Response.Header {
		// A hit makes its own Age and Accept-Ranges.
		if !field.Is("Age") && !field.Is("Accept-Ranges") && !slices.ContainsFunc(treatment.Withheld, field.Is) {
			scratch.fields = append(scratch.fields, field)
		}
	}

	scratch.encoded = meta.Append(scratch.encoded[:0], f.traits, scratch.fields)
	received := f.Response.Received

	description := engine.Description{
		Key:      string(f.key),
		Vary:     f.responseVary,
		Variant:  f.VariantFor(f.responseVary),
		Tags:     treatment.Tags,
		Status:   f.Response.Status,
		Meta:     scratch.encoded,
		Lifetime: engine.Lifetime{Stored: received, Expires: received.Add(treatment.TTL), Grace: treatment.Grace, Keep: treatment.Keep},
	}

	if f.Client.Key != "" {
		description.Label = f.Client.Request.URL()
		description.Tags = append(description.Tags, invalidation.URLTag(f.Client.Request))
	}

	slices.Sort(description.Tags)
	description.Tags = slices.Compact(description.Tags)

	return description
}
