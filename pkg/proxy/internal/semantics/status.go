package semantics

import "net/http"

// isCacheableByDefault lists the statuses of RFC 9110, 15.1, but 206.
func isCacheableByDefault(status int) bool {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusMultipleChoices,
		http.StatusMovedPermanently, http.StatusPermanentRedirect, http.StatusNotFound, http.StatusMethodNotAllowed,
		http.StatusGone, http.StatusRequestURITooLong, http.StatusNotImplemented:
		return true
	default:
		return false
	}
}

// concernsOneClient lists the statuses that RFC 6585 forbids a cache to store.
func concernsOneClient(status int) bool {
	switch status {
	case http.StatusPreconditionRequired, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge,
		http.StatusNetworkAuthenticationRequired:
		return true
	default:
		return false
	}
}

// AnswersOneRequest reports whether a status depends on a request's range or
// conditions, so that the response is of no use to another.
func AnswersOneRequest(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed,
		http.StatusRequestedRangeNotSatisfiable:
		return true
	default:
		return status < http.StatusOK
	}
}

// IsServerFailure reports whether stale-if-error covers a status (RFC 5861, 4).
func IsServerFailure(status int) bool {
	return status == http.StatusInternalServerError || http.StatusBadGateway <= status && status <= http.StatusGatewayTimeout
}
