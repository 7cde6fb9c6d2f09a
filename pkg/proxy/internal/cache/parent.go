package cache

import (
	"net/http"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/collapse"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/download"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
	"mse/pkg/proxy/internal/slicer"
)

// This file stores a large object as a parent, which has the header and the lifetime,
// and hands its body to package slicer.

// wholeSlices is the size, in slices, up to which a body that arrives whole is stored whole.
const wholeSlices = 10

// extent is what a fetch knows of the part of the body that it has asked for and got.
type extent struct {
	widened   bool // the request has a Range that covers whole slices
	onlyWhole bool // an earlier response has shown that a range is of no use

	// ranged means that the origin sent a 206, which the policy sees as the 200 that it is a part of.
	ranged  bool
	part    semantics.Range
	version semantics.Version
}

// askForSlices gives the request a Range, if the client wants less than the whole body.
func (f *fetch) askForSlices() {
	client, size := f.Client.Request, f.config.SliceSize
	if f.widened = false; size == 0 || f.onlyWhole || f.Request.Method != http.MethodGet || f.stale != nil && !f.stale.isSliced() {
		return
	}

	// For a HEAD, the first slice either is all of a small body, or shows that the body is large.
	wanted := semantics.Range{End: size}.Specifier()
	if client.Method != http.MethodHead {
		wanted = semantics.WidenRange(client.Header, size)
	}

	if f.widened = wanted != ""; f.widened {
		f.Request.Header.Add("Range", wanted)
	}
}

// readExtent notes which bytes of which version the response carries. It reports
// false if the origin has answered a widened range with something unusable.
func (f *fetch) readExtent() (usable bool) {
	response := &f.Response
	f.ranged, f.part, f.version = false, semantics.Range{End: f.Size}, semantics.Version{}

	if f.Request.Method != http.MethodGet || f.Request.Body != nil {
		return true
	}

	switch response.Status {
	case http.StatusOK:
		f.version = semantics.VersionOf(response.Header, f.Size)
	case http.StatusRequestedRangeNotSatisfiable:
		return !f.widened
	case http.StatusPartialContent:
		part, size, valid := semantics.ParseContentRange(response.Header, f.Size)
		if !valid || size == message.UnknownLength {
			return !f.widened
		}

		// Another range than the client's would break a signature, so such a response is not even resumed.
		if f.part = part; !f.isUnderSignature() {
			f.version = semantics.VersionOf(response.Header, size)
		}

		if f.widened || f.Client.Signed && f.Purpose.Stores() && f.version.Validator != "" {
			f.ranged, f.Size, response.Status = true, size, http.StatusOK
			response.Header.Delete("Content-Range", "Content-MD5", "Content-Digest")
		}
	}

	return true
}

func (q *query) isUnderSignature() bool {
	return q.client.Signed && semantics.IsSignature(q.client.Request.Header)
}

// isPartial reports whether the response, which the policy sees as a 200, lacks some of its body.
func (f *fetch) isPartial() bool {
	return f.ranged && f.part != semantics.Range{End: f.Size}
}

func (f *fetch) isLarge() bool {
	return f.config.SliceSize > 0 && f.Size > wholeSlices*f.config.SliceSize
}

// hasSlices reports whether the origin can send the body in slices that are sure to fit together.
func (f *fetch) hasSlices() bool {
	hasRanges := f.ranged || !f.Request.Header.Has("Range") && f.Response.Header.Lists("Accept-Ranges", "bytes")

	return f.config.SliceSize > 0 && f.Response.Status == http.StatusOK && f.version.Validator != "" && hasRanges
}

// isForSlices reports whether the response is to be stored as a parent and slices.
func (f *fetch) isForSlices() bool {
	// Slices hold the origin's bytes, so they cannot serve a body that is changed on its way.
	transformed := f.traits.Has(meta.ESI|meta.Packed) || f.traits.Has(meta.Gzipped) && !f.perCoding
	worthwhile := f.isLarge() || f.isPartial() && f.Client.Request.Method != http.MethodHead

	return worthwhile && !transformed && f.hasSlices()
}

// storeParent commits the parent at once, so that other requests find it while the slices arrive.
func (f *fetch) storeParent() (result, error) {
	placement := f.Treatment.Placement

	f.traits.Put(meta.Sliced, true)
	f.traits.Put(meta.PrivateSlices, f.version.Private)
	f.traits.Slices = meta.Slices{
		Validator: f.version.Validator,
		Coding:    f.version.Coding,
		Stores:    placement.Stores,
		Weighting: string(placement.Weighting),
	}

	description := f.describe()

	defer f.cache.slicer.LockParent(f.key)()

	var shared bool
	if description.Slicing, shared = f.storedSlicing(&description); !shared {
		description.Slicing = engine.Slicing{Size: f.Size, SliceSize: f.config.SliceSize, Generation: engine.NewGeneration()}
	}

	writer, err := f.create(description, 0)
	if err != nil {
		return failed, err
	}

	err = writer.Commit()

	ending, fate := endingOf(writer, err), collapse.NewFate()
	fate.Seal(ending)
	f.fate, f.Treatment.NotStored = &fate, ending.NotStored

	// A response that a purge has overtaken is still delivered, but must not add to a stored generation.
	if err != nil && shared {
		f.object.Close()
		f.object = nil

		return overtaken, nil
	}

	if f.isForced() && foundNoPlace(ending) {
		f.cache.dropReplaced(description.Key)
	}

	return sliced, nil
}

// storedSlicing returns the generation of a stored parent that has this very body, whose slices are then shared.
func (f *fetch) storedSlicing(description *engine.Description) (slicing engine.Slicing, found bool) {
	var stored candidate
	if !f.search(&stored) {
		return slicing, false
	}
	defer stored.close()

	sameVariant := string(stored.object.Vary()) == description.Vary

	return stored.object.Slicing(), stored.isSliced() && sameVariant && stored.version() == f.version
}

// adoptBody gives the response to a reader of the slices that it carries.
func (f *fetch) adoptBody(reader *slicer.Reader) {
	source := f.newSource()
	reader.Adopt(source, source.Continue(f.cache.ctx, f.response, f.part), f.part)
	f.response = nil
}

func (f *fetch) newSource() *download.Source {
	return download.NewSource(f.rangeFetcher(), f.cache.monitor.HTTP, &f.Request, f.version)
}

func (c *candidate) isSliced() bool {
	return c.traits.Has(meta.Sliced)
}

// slices returns what a reader needs to know of a parent. Only a policy's placement is passed on:
// the engine knows the category.
func (c *candidate) slices() slicer.Object {
	placement := engine.Placement{Stores: c.traits.Slices.Stores, Weighting: conf.StoreSelect(c.traits.Slices.Weighting)}

	return slicer.Object{Key: message.View(c.object.Key()), Slicing: c.object.Slicing(), Placement: placement}
}

// version returns the version of the stored bytes, whose Validator is "" if the origin cannot send them again.
func (c *candidate) version() semantics.Version {
	switch {
	case c.isSliced():
		sent := &c.traits.Slices
		return semantics.Version{Validator: sent.Validator, Coding: sent.Coding, Size: c.size(), Private: c.traits.Has(meta.PrivateSlices)}
	case c.traits.Has(meta.Packed), c.object.Status() != http.StatusOK:
		return semantics.Version{}
	}

	// The decoded header may have been changed for delivery.
	_, header, _ := meta.Decode(c.object.Meta(), nil)

	return semantics.VersionOf(header, c.size())
}

// hasSlicesOf reports whether the slices that the request wants of a parent are stored or arriving.
func (q *query) hasSlicesOf(parent *candidate) bool {
	object := parent.slices()
	reply := delivery.Reply{Status: parent.object.Status(), Header: parent.header, Size: object.Size, Stored: true}

	if semantics.EvaluateConditions(q.client.Request.Header, reply.Header) != 0 {
		return true
	}

	return !slices.ContainsFunc(delivery.Parts(q.client.Request, &reply), func(part semantics.Range) bool {
		return !q.cache.slicer.Has(&object, part)
	})
}
