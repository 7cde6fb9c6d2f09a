package cache

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/rules"
)

// statusError is a failure that has a status of its own.
type statusError struct {
	status int
	error
}

var errExhausted = statusError{http.StatusServiceUnavailable, budget.ErrExhausted}

func statusOf(err error) int {
	if known, ok := errors.AsType[statusError](err); ok {
		return known.status
	}

	switch {
	case errors.Is(err, backend.ErrRequestBody) && backend.IsTimeout(err):
		return http.StatusRequestTimeout
	case errors.Is(err, backend.ErrRequestBody), errors.Is(err, backend.ErrOutsidePath):
		return http.StatusBadRequest
	case errors.Is(err, backend.ErrUnavailable):
		return http.StatusServiceUnavailable
	case backend.IsTimeout(err):
		return http.StatusGatewayTimeout
	default:
		return http.StatusBadGateway
	}
}

// statusPage says no more than the status: the cause is for the log.
func statusPage(status int) *rules.Synthetic {
	return &rules.Synthetic{
		Status: status,
		Header: message.Header{{Name: "Content-Type", Value: "text/plain; charset=utf-8"}, {Name: "Cache-Control", Value: "no-store"}},
		Body:   fmt.Sprintf("%d %s\n", status, http.StatusText(status)),
	}
}

// fail answers with an error page, which the error rules may replace.
func (x *exchange) fail(cause error) error {
	status := statusOf(cause)

	// A backend's failure has been logged where it was met.
	if _, ours := cause.(statusError); ours && (status == http.StatusServiceUnavailable || status == http.StatusLoopDetected) {
		x.warn("request failed", cause)
	}

	page := statusPage(status)
	x.rules.Response = rules.Response{Status: status, Header: &page.Header, Error: cause.Error()}

	if err := x.apply(x.policy.Rules.Error); err != nil {
		x.warn("an error rule failed", err)
		page = statusPage(http.StatusServiceUnavailable)
	} else {
		page = cmp.Or(x.rules.Decision.Synthetic, page)
	}

	x.replyWithSynthetic(page, status, "; detail=error")

	return x.deliver()
}

// synthesize delivers what a rule has made.
func (x *exchange) synthesize() error {
	x.replyWithSynthetic(x.rules.Decision.Synthetic, http.StatusOK, "; detail=synth")

	return x.deliver()
}

// refuse answers with a status in place of the reply, and as the same outcome.
func (x *exchange) refuse(status int, fields ...message.Field) error {
	page, cacheStatus := statusPage(status), x.reply.cacheStatus
	page.Header = append(page.Header, fields...)

	x.replyWithSynthetic(page, status, "")
	x.reply.cacheStatus = cacheStatus

	return x.deliver()
}

// replaceDelivery sends what a deliver rule has made, or else a 503 for its
// failure. No rule sees that response.
func (x *exchange) replaceDelivery(failure error) error {
	if failure != nil {
		x.warn("a deliver rule failed", failure)
		x.replyWithSynthetic(statusPage(http.StatusServiceUnavailable), 0, "; detail=error")
	} else {
		x.replyWithSynthetic(x.rules.Decision.Synthetic, http.StatusOK, "; detail=synth")
	}

	unruled := *x.policy
	unruled.Rules = new(rules.Set)
	x.policy = &unruled

	return x.deliver()
}

func (x *exchange) replyWithSynthetic(page *rules.Synthetic, usualStatus int, detail string) {
	x.reply = reply{
		status:      cmp.Or(page.Status, usualStatus),
		header:      page.Header,
		age:         noAge,
		cacheStatus: "mse" + detail,
		body:        textBody(page.Body),
		size:        int64(len(page.Body)),
	}

	if x.forward != "" {
		x.reply.cacheStatus = x.forwardStatus(detail)
	}

	if !page.Header.Has("Date") {
		x.reply.header.Add("Date", message.FormatDate(x.now))
	}
}
