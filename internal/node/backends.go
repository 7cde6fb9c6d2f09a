package node

import (
	"errors"
	"fmt"
	"strings"

	"mse/pkg/admin"
	"mse/pkg/proxy"
)

// SetDrained implements admin.Drainer.
func (a adminAdapter) SetDrained(id string, drained bool) (admin.DrainResult, error) {
	// A change that came after a restart has passed on the drained backends would be lost.
	a.reloader.mutex.Lock()
	defer a.reloader.mutex.Unlock()

	if errors.Is(a.reloader.refusal, errReplaced) {
		return admin.DrainResult{}, errReplaced
	}

	servers, err := a.proxy.SetDrained(id, drained)
	if errors.Is(err, proxy.ErrUnknownBackend) {
		return admin.DrainResult{}, fmt.Errorf("%w: %q; the backends are %s", admin.ErrUnknownBackend, id, strings.Join(a.proxy.BackendIDs(), ", "))
	}

	result := admin.DrainResult{Backends: append([]string{}, servers...)}

	for _, unserved := range a.proxy.Unserved(servers) {
		result.Warnings = append(result.Warnings, unserved+" has no server in service, so fetches from it fail")
	}

	return result, err
}
