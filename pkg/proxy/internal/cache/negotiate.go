package cache

import (
	"net/http"
	"slices"
	"strings"

	"mse/internal/notstored"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// This file decides which content codings a backend is asked for, and whom its response can serve.
//
// Where it can, one gzip copy serves all: it is unpacked for the clients that need that. Otherwise
// the object is stored per coding: its variant includes the set of codings that its client accepts.

const (
	// perCodingSuffix ends the Vary specification of an object that is stored per coding.
	perCodingSuffix = ";codings"

	// maxUnpackedSize bounds the gzip bodies that are unpacked, on arrival to check them and later for
	// clients without gzip. Above it an announced length can be trusted, and a range would cost too much.
	maxUnpackedSize = 8 << 20

	// maxPlainSize is the same bound for a body whose size shows only once it has been unpacked.
	maxPlainSize = 32 << 20
)

// negotiation is what a fetch knows about codings.
type negotiation struct {
	asked     string // the Accept-Encoding that was sent
	plain     bool   // an earlier response has shown that the client needs a copy without a coding
	perCoding bool   // the response serves only the clients that accept the same codings
}

// acceptedCodings returns the configured codings that the client accepts.
func (q *query) acceptedCodings() string {
	return semantics.AcceptedCodings(q.client.Request.Header, q.config.Codings, &q.client.Text)
}

func (c *Config) hasOnlyGzip() bool {
	return len(c.Codings) == 1 && c.Codings[0] == "gzip"
}

// askForCodings sets Accept-Encoding. With forAll, it asks for the copy that can serve the most clients.
func (f *fetch) askForCodings(forAll bool) {
	f.asked = f.acceptedCodings()

	// An origin that compresses as it sends would ignore a range.
	ranged := f.stale == nil && f.Client.Request.Header.Has("Range")

	switch {
	case f.plain:
		f.asked = ""
	case forAll && (f.config.AlwaysGzip || f.config.hasOnlyGzip() && !f.variesByCoding && !ranged):
		f.asked = "gzip"
	}

	if f.Request.Header.Delete("Accept-Encoding"); f.asked != "" {
		f.Request.Header.Add("Accept-Encoding", f.asked)
	}
}

// settleCoding decides whom the response can serve. It reports false if that does not include the fetch's own client.
func (f *fetch) settleCoding() (usable bool) {
	header, sent := &f.Response.Header, f.Request.Header
	coding, varies := header.Combined("Content-Encoding"), header.Lists("Vary", "Accept-Encoding")

	f.perCoding = false

	switch {
	case f.config.AlwaysGzip, f.traits.Has(meta.Packed), !message.AllowsBody(f.Response.Status), f.Size == 0:
	case f.traits.Has(meta.ESI):
		// A page is packed anew for each client, and only gzip can be unpacked for that.
		return coding == "" || f.traits.Has(meta.Gzipped) || !f.whole || f.asked == "" || f.asked == "gzip"
	case coding == "":
		f.perCoding = f.plain || varies && slices.ContainsFunc(f.config.Codings, func(name string) bool { return !semantics.Accepts(sent, name) })
	case !f.traits.Has(meta.Gzipped):
		f.perCoding = varies || semantics.Accepts(sent, coding)

		// A signed request may have asked for a coding that others in its variant do not accept.
		if semantics.Accepts(sent, coding) && !slices.Contains(f.config.Codings, strings.ToLower(coding)) {
			f.Treatment.Decline(notstored.Encoding)
		}
	case !semantics.AcceptsGzip(sent):
		// The origin sends these bytes to all. Without Vary the coding is only the label of a file such as a.tar.gz.
		f.traits.Put(meta.Gzipped, varies || f.Response.Status != http.StatusOK)
	case !f.config.hasOnlyGzip() || !f.canBeUnpackedForAll(varies):
		f.perCoding = slices.Contains(f.config.Codings, "gzip")
		if !semantics.AcceptsGzip(f.Client.Request.Header) {
			return false
		}
	}

	if f.perCoding && coding != "" && !varies {
		header.Add("Vary", "Accept-Encoding")
	}

	return true
}

// canBeUnpackedForAll reports whether a gzip response, unpacked, is what the origin would send a client without gzip.
func (f *fetch) canBeUnpackedForAll(varies bool) bool {
	if f.Response.Status != http.StatusOK {
		return true
	}

	// Some origins compress without sending Vary. Unlike a labelled file, such a body has no length or a weak tag.
	negotiated := varies || f.Size == message.UnknownLength || strings.HasPrefix(f.Response.Header.Get("ETag"), semantics.WeakPrefix)

	return negotiated && f.Size <= maxUnpackedSize && !f.traits.Has(meta.NoTransform)
}
