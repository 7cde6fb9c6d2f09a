package cache

import (
	"strings"

	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// chooseCoding makes the header that of the coding which the client is sent,
// and reports whether the body must be unpacked for it.
func (x *exchange) chooseCoding() (unpack bool) {
	r := &x.reply
	packed := r.traits.Has(meta.Packed)

	// Our own packing may differ from one fetch to the next, so ranges are of the original.
	// A client that resumes by date may hold the start of the packed body, and gets all again.
	ranged := x.request.Header.Has("Range") && !semantics.ResumesByDate(x.request.Header)
	unpack = !semantics.AcceptsGzip(x.request.Header) || packed && ranged
	r.noRanges = packed && !unpack

	r.varyByCoding()

	if unpack {
		r.size = r.traits.PlainSize
		r.header.Delete("Content-Encoding")
	} else if packed {
		r.header.Add("Content-Encoding", "gzip")
	}

	// These are not the bytes that the origin sent.
	if unpack != packed {
		r.header.Delete("Accept-Ranges")
		semantics.DeleteDigests(&r.header)

		if tag := r.header.Get("ETag"); tag != "" && !strings.HasPrefix(tag, semantics.WeakPrefix) {
			r.header.Set("ETag", x.rules.Text.Join(semantics.WeakPrefix, tag))
		}
	}

	return unpack
}

func (r *reply) varyByCoding() {
	if !r.header.Lists("Vary", "Accept-Encoding") {
		r.header.Add("Vary", "Accept-Encoding")
	}
}

// isUnreadable reports that the reply is in a coding which the client does not take, and which must stay.
func (x *exchange) isUnreadable() bool {
	traits := &x.reply.traits

	return traits.Has(meta.NoTransform) && traits.Has(meta.Gzipped) && !traits.Has(meta.Packed|meta.ESI) &&
		!semantics.AcceptsGzip(x.request.Header)
}
