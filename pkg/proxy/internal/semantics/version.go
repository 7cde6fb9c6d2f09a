package semantics

import (
	"strings"

	"mse/pkg/proxy/internal/message"
)

// Version identifies the exact bytes of a body, so that ranges of it may be joined (RFC 9111, 3.4).
type Version struct {
	Validator string // strong; "" if the response has none, and then nothing may be joined
	Coding    string // its Content-Encoding
	Size      int64  // may be message.UnknownLength
}

// VersionOf returns the version of a response whose whole body has that size.
func VersionOf(response message.Header, size int64) Version {
	return Version{StrongValidator(response), response.Combined("Content-Encoding"), size}
}

// Matches reports whether a response, whose whole body has that size, is of this version.
func (v Version) Matches(response message.Header, size int64) bool {
	validator := response.Get("ETag")
	if validator == "" {
		validator = response.Get("Last-Modified")
	}

	sameSize := size == v.Size || v.Size == message.UnknownLength || size == message.UnknownLength

	return validator == v.Validator && sameSize && strings.EqualFold(response.Combined("Content-Encoding"), v.Coding)
}

// Clone returns a copy that shares no memory with v.
func (v Version) Clone() Version {
	return Version{strings.Clone(v.Validator), strings.Clone(v.Coding), v.Size}
}

// IsSignature reports whether a request's Authorization may cover its other fields. Only the schemes that
// carry a plain password or token are known not to.
func IsSignature(request message.Header) bool {
	scheme, _, _ := strings.Cut(request.Get("Authorization"), " ")

	return scheme != "" && !strings.EqualFold(scheme, "Basic") && !strings.EqualFold(scheme, "Bearer")
}
