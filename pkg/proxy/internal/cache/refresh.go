package cache

import (
	"net/http"
	"strings"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// isConfirmation reports whether the response says that the stale object is still right.
func (f *fetch) isConfirmation() bool {
	response, stale := f.response, f.stale
	if response.Status == http.StatusNotModified {
		return semantics.Confirms(stale.header, response.Header)
	}

	sameLength := response.Length == message.UnknownLength || response.Length == stale.originalSize()

	return f.Request.Method == http.MethodHead && response.Status == stale.object.Status() && sameLength &&
		semantics.DescribesSame(stale.header, response.Header)
}

// mergeWithStale shows the policy the stored response, updated by the response that confirmed it.
func (f *fetch) mergeWithStale() {
	f.cache.monitor.NotModified.Add(1)

	confirmation := f.response.Header

	f.response.Status, f.response.Header = f.stale.object.Status(), semantics.Update(f.stale.header, confirmation)
	f.takeResponse()
	f.Confirmed, f.Confirmation, f.Size = true, confirmation, f.stale.originalSize()

	// The policy may have removed the fields that these were learned from, so they carry over.
	f.Treatment.ESI = f.stale.traits.Has(meta.ESI) && !confirmation.Has("Surrogate-Control")

	if len(semantics.Tags(confirmation)) == 0 {
		f.Treatment.Tags = append(f.Treatment.Tags, f.stale.object.Tags()...)
	}
}

// refresh gives the stale object the new header and lifetime.
func (f *fetch) refresh() result {
	// The body stays as it is.
	stored := f.stale.traits
	f.traits.Put(meta.Gzipped, stored.Has(meta.Gzipped))
	f.traits.Put(meta.Packed, stored.Has(meta.Packed))
	f.traits.Put(meta.Sliced, stored.Has(meta.Sliced))
	f.traits.Put(meta.PrivateSlices, stored.Has(meta.PrivateSlices))
	f.traits.PlainSize, f.traits.Slices = stored.PlainSize, stored.Slices
	f.perCoding = strings.HasSuffix(message.View(f.stale.object.Vary()), perCodingSuffix)

	if f.stale.isSliced() {
		f.traits.Put(meta.ESI, false)
	}

	switch {
	case f.Treatment.Storable && f.cache.engine.Refresh(f.stale.object, f.describe()) == nil:
		f.setMark(f.markOfStored())
	case !f.isStillStored():
		return overtaken
	case !f.Treatment.Storable:
		f.learnFromUnstored(false)
	}

	return refreshed
}

// isStillStored reports whether the cache holds the stale object, or a renewal of it.
// It may have been purged while the backend took its time.
func (f *fetch) isStillStored() bool {
	if flight := f.stale.flight; flight != nil {
		if object, err := flight.Writer.Open(); err == nil {
			object.Close()
			return true
		}
	}

	var current candidate
	if !f.search(&current) {
		return false
	}
	defer current.close()

	sameGeneration := current.object.Slicing() == f.stale.object.Slicing()

	return sameGeneration && current.size() == f.stale.size() && semantics.DescribesSame(f.stale.header, current.header)
}
