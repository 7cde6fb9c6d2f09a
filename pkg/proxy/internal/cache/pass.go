package cache

import (
	"errors"
	"math"
	"net/http"

	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
)

// pass has a backend answer the request as it is.
func (x *exchange) pass(reason string) error {
	if x.responder == nil {
		return nil
	}

	x.outcome, x.forward = pass, reason

	if x.isLooping() {
		return x.fail(errLoop)
	}

	request := x.outbound()
	if !x.mayForward(request) {
		x.reply.cacheStatus = "mse"
		return x.refuse(http.StatusNotImplemented)
	}

	if x.upgrade != "" {
		request.Header.Add("Connection", "Upgrade")
		request.Header.Add("Upgrade", x.upgrade)
	}

	response, err := x.ask(x.ctx, request)
	if err != nil {
		return x.fail(err)
	}
	defer response.Close()

	if response.Status == http.StatusSwitchingProtocols {
		return x.tunnel(response)
	}

	if !x.request.IsSafe() && response.Status < http.StatusBadRequest {
		x.invalidateChanged(response.Header)
	}

	plan, err := x.review(response.Response, response.Length, response.Backend)

	switch {
	case err != nil:
		return x.fail(err)
	case x.rules.Decision.Synthetic != nil:
		return x.synthesize()
	default:
		return x.relay(plan, response, false)
	}
}

// mayForward counts down Max-Forwards (RFC 9110, 7.6.2).
func (x *exchange) mayForward(request *backend.Request) bool {
	left, limited := message.ParseDigits(request.Header.Get("Max-Forwards"), math.MaxInt32)
	if !limited || request.Method != http.MethodOptions && request.Method != http.MethodTrace {
		return true
	}

	request.Header.Set("Max-Forwards", x.rules.Text.Number(left-1))

	return left > 0
}

func (x *exchange) tunnel(response *backend.Response) error {
	upgrader, ok := x.responder.(message.Upgrader)
	if !ok {
		return x.fail(errors.New("this connection cannot switch protocols"))
	}

	response.Header.Add("Cache-Status", x.forwardStatus(""))

	client, err := upgrader.Upgrade(response.Header)
	if err != nil {
		return err
	}

	x.sentStatus = response.Status
	x.cache.counters.Tunnels.Add(1)
	response.Tunnel(client)

	return nil
}
