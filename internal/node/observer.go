package node

import (
	"mse/internal/observe"
	"mse/pkg/admin"
)

var _ admin.Observer = adminAdapter{}

func (a adminAdapter) Lookup(request observe.LookupRequest) (observe.Lookup, error) {
	return a.proxy.Lookup(request)
}

func (a adminAdapter) WatchLog(request observe.LogRequest) (observe.LogFeed, error) {
	return a.proxy.WatchLog(request)
}

func (a adminAdapter) WatchTop(request observe.TopRequest) (observe.TopFeed, error) {
	return a.proxy.WatchTop(request)
}
