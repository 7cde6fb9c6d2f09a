package proxy

import (
	"maps"
	"net/http"
	"slices"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// Meta encodes a header as an engine.Description.Meta, for a program that writes objects to the engine
// itself. A Server sends such an object with that header, and its body unchanged.
func Meta(header http.Header) []byte {
	var fields message.Header

	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			fields.Add(name, value)
		}
	}

	fields.DeleteHopByHop()
	fields.Delete("Content-Length")

	return meta.Append(nil, meta.Traits{PlainSize: message.UnknownLength}, fields)
}
