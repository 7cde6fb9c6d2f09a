package semantics

import "mse/pkg/proxy/internal/message"

// Tags returns the tags by which an origin asks that its response can be purged.
func Tags(response message.Header) []string {
	var tags []string

	for _, field := range response {
		if field.Is("Surrogate-Key") || field.Is("xkey") || field.Is("ykey") || field.Is("Cache-Tag") {
			tags = append(tags, message.SplitTags(field.Value)...)
		}
	}

	return tags
}
