// Package delivery fits a response to the request that it answers, and sends it.
//
// It applies the request's codings, conditions and ranges (RFC 9110, 12 to 14). It reads
// a body only through the Body interface, so it touches neither the engine nor a backend.
package delivery

import (
	"io"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// Reply is a response on its way to a client.
type Reply struct {
	Status int
	Header message.Header
	Traits meta.Traits
	Style  message.Style

	Body Body
	Size int64 // of Body; may be message.UnknownLength

	// Generator, if not nil, writes the body in place of Body. Such a body has no length and no ranges.
	Generator Generator

	// Whole means that the request's codings, conditions and ranges are still to be applied.
	Whole bool

	// Stored means that Body can be read in any order, and that the client may ask for ranges later.
	Stored bool

	// Pending means that the body may be long in coming, as an event stream's is, so the head must not wait for it.
	Pending bool

	// Length is what the head announces. Sender.Prepare sets it.
	Length int64
}

// Generator puts a body together as it is sent.
type Generator interface {
	Generate(output io.Writer) error
}

// VaryByCoding tells caches downstream that clients get different codings of the reply.
func (r *Reply) VaryByCoding() {
	if !r.Header.Lists("Vary", "Accept-Encoding") {
		r.Header.Add("Vary", "Accept-Encoding")
	}
}
