package semantics

import (
	"net/http"
	"strings"

	"mse/pkg/proxy/internal/message"
)

// Version identifies the exact bytes of a body, so that ranges of it may be joined (RFC 9111, 3.4).
type Version struct {
	Validator string // strong; "" if the response has none, and then nothing may be joined
	Coding    string // its Content-Encoding
	Size      int64  // may be message.UnknownLength

	// Private means that the response is for one user, and has only a date for a validator.
	// One user's copy of a file may have the date and the size of the public copy.
	Private bool
}

// VersionOf returns the version of a response whose whole body has that size.
func VersionOf(response message.Header, size int64) Version {
	validator := StrongValidator(response)

	return Version{validator, response.Combined("Content-Encoding"), size, validator != "" && isPrivateWithoutTag(response)}
}

func isPrivateWithoutTag(response message.Header) bool {
	if response.Get("ETag") != "" {
		return false
	}

	said := readControl(http.StatusOK, response)

	return said.Private || said.NoStore
}

// Matches reports whether a response, whose whole body has that size, is of this version.
func (v Version) Matches(response message.Header, size int64) bool {
	validator := response.Get("ETag")
	if validator == "" {
		validator = response.Get("Last-Modified")
	}

	sameSize := size == v.Size || v.Size == message.UnknownLength || size == message.UnknownLength

	sameCoding := strings.EqualFold(response.Combined("Content-Encoding"), v.Coding)

	return validator == v.Validator && sameSize && sameCoding && (v.Private || !isPrivateWithoutTag(response))
}

// Clone returns a copy that shares no memory with v.
func (v Version) Clone() Version {
	return Version{strings.Clone(v.Validator), strings.Clone(v.Coding), v.Size, v.Private}
}

// IsSignature reports whether a request's Authorization may cover its other fields. Only the schemes that
// carry a plain password or token are known not to.
func IsSignature(request message.Header) bool {
	scheme, _, _ := strings.Cut(request.Get("Authorization"), " ")

	return scheme != "" && !strings.EqualFold(scheme, "Basic") && !strings.EqualFold(scheme, "Bearer")
}
