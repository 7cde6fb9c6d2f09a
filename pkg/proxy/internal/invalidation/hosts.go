package invalidation

import (
	"slices"
	"strings"
	"sync/atomic"
)

const maxKnownHosts = 16

// Hosts holds the first few hosts that objects were seen under. PurgePath counts on these.
type Hosts struct {
	hosts atomic.Pointer[[]string]
}

func (h *Hosts) all() []string {
	if hosts := h.hosts.Load(); hosts != nil {
		return *hosts
	}

	return nil
}

// Note adds a host. It takes no lock, so it may lose a race; the next request for that host then adds it.
func (h *Hosts) Note(host string) {
	if known := h.all(); len(known) < maxKnownHosts && !slices.Contains(known, host) {
		longer := append(slices.Clip(known), strings.Clone(host))
		h.hosts.Store(&longer)
	}
}
