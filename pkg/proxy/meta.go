package proxy

import (
	"maps"
	"net/http"
	"slices"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
)

// Meta returns the engine.Description.Meta with which a Server sends that
// header, and the body as it is.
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
