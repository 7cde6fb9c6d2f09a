package cache

import (
	"net/http"
	"slices"

	"mse/internal/notstored"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/invalidation"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

func (f *fetch) isWorthStoring() bool {
	// A HEAD is no reason to download a large body. A signed request is not put another way.
	unwanted := f.Client.Request.Method == http.MethodHead && f.isLarge() || f.Client.Signed && f.isPartial()

	return f.Treatment.Storable && f.Request.Method != http.MethodHead && !f.isKnownOversized() && (!unwanted || f.isForSlices())
}

// isKnownOversized finds a body that did not fit the last time. Another try would evict as much again, for nothing.
func (f *fetch) isKnownOversized() bool {
	return f.mark == collapse.Oversized && f.storedSize() == message.UnknownLength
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

// startStoring begins to store the response. After an error the response is untouched.
func (f *fetch) startStoring() (result, error) {
	if f.isForSlices() {
		return f.storeParent()
	}

	return filling, f.startFill()
}

// create begins an object, and opens it as f.object.
func (f *fetch) create(description engine.Description, size int64) (*engine.Writer, error) {
	writer, err := f.cache.engine.Create(f.ticket, description, f.Treatment.Placement, size)
	if err != nil {
		// The other errors are impossible orders, which overrule the fetch.
		f.Treatment.NotStored = notstored.TooLarge
		return nil, err
	}

	if f.object, err = writer.Open(); err != nil {
		writer.Abort()
		f.Treatment.NotStored = notstored.Purged

		return nil, err
	}

	f.setMark(f.markOfStored())
	f.cache.Invalidator.Hosts.Note(f.Client.Request.Host)

	return writer, nil
}

// startFill hands the response to a fill, which copies it to the engine.
// Clients read it from there, so that a slow one holds up no other.
func (f *fetch) startFill() (err error) {
	size := f.storedSize()
	job := &fill{cache: f.cache, description: f.describe(), markKey: f.markKey(), stripe: f.stripe, fate: collapse.NewFate()}

	job.turn = f.cache.fills.enter(size)
	defer job.turn.leave()

	if job.writer, err = f.create(job.description, size); err != nil {
		return err
	}

	job.forced = f.isForced()
	job.pack = f.traits.Has(meta.Packed)
	job.verify = semantics.IsGzipped(f.Response.Header) && message.AllowsBody(f.Response.Status) && size != 0 && size <= maxUnpackedSize
	job.mayGoPerCoding = f.asked == "gzip" && !f.perCoding && !f.config.AlwaysGzip && !f.traits.Has(meta.ESI)

	if f.Client.Request.Method == http.MethodHead && f.Size == message.UnknownLength {
		job.limitAlone = wholeSlices * f.config.SliceSize
	}

	// Requests that come while a long body arrives can share it, even if this one waited for no other.
	arrived := f.response.HasArrived()
	if f.flight == nil && !arrived {
		f.flight = f.cache.flights.Lead(job.description.Key, f.query)
		f.audience.flight.Store(f.flight)
	}

	job.flight, job.body = f.flight, f.takeBody(f.cache.ctx)
	f.flight, f.fate = nil, &job.fate
	job.start(arrived)

	return nil
}

// foundNoPlace reports whether the cache could not take a good response, because it had no room or
// had released its stores for a restart. The cache then still has the version that the response replaces.
func foundNoPlace(ending collapse.Ending) bool {
	return ending.NotStored == notstored.NoRoom || ending.NotStored == notstored.TooLarge
}

// dropReplaced removes the objects that a newer response has replaced, when that response is not stored.
func (c *Cache) dropReplaced(key string) {
	if err := c.Invalidator.Drop(key); err != nil {
		c.monitor.warn("cannot invalidate", key, err)
	}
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
	received, vary := f.Response.Received, f.responseVary

	if f.perCoding {
		vary += perCodingSuffix
	}

	description := engine.Description{
		Key:      string(f.key),
		Vary:     vary,
		Variant:  f.VariantFor(vary),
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
