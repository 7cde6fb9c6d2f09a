package cache

import (
	"net/http"
	"time"
)

// This file writes Cache-Status (RFC 9211).

// The reasons to go to a backend.
const (
	forwardBypass   = "bypass"
	forwardMethod   = "method"
	forwardURIMiss  = "uri-miss"
	forwardVaryMiss = "vary-miss"
	forwardRequest  = "request"
	forwardPartial  = "partial"
	forwardStale    = "stale"
)

func bypassReason(method string) string {
	if method == http.MethodGet || method == http.MethodHead {
		return forwardBypass
	}

	return forwardMethod
}

func (t *transaction) hitStatus() string {
	status := "mse; hit; detail=memory"
	if t.Object.FromDisk() {
		status = "mse; hit; detail=disk"
	}

	if left := t.Object.Lifetime().Expires.Sub(t.now); left <= 0 {
		return t.Text.Join(status, "; ttl=", t.Text.Number(int64(left/time.Second)-1))
	}

	return status
}

func (t *transaction) forwardStatus(parameters string) string {
	return t.Text.Join("mse; fwd=", t.forward, parameters)
}

// reportOriginStatus adds fwd-status, unless the client gets the very response that the backend sent.
func (t *transaction) reportOriginStatus() {
	if t.originStatus == 0 || t.originStatus == t.Reply.Status && !t.confirmed {
		return
	}

	// The fields of caches nearer to the origin come first.
	for i := len(t.Reply.Header) - 1; i >= 0; i-- {
		if field := &t.Reply.Header[i]; field.Value == t.cacheStatus && field.Is("Cache-Status") {
			field.Value = t.Text.Join(field.Value, "; fwd-status=", t.Text.Number(int64(t.originStatus)))
			return
		}
	}
}
