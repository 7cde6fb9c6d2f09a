package cache

import (
	"slices"
	"strings"
	"sync/atomic"
)

const maxKnownHosts = 16

// hostList holds the first few hosts that objects were seen under.
type hostList struct {
	hosts atomic.Pointer[[]string]
}

func (l *hostList) all() []string {
	if hosts := l.hosts.Load(); hosts != nil {
		return *hosts
	}

	return nil
}

// note may lose a race, which the next request for that host mends.
func (l *hostList) note(host string) {
	if known := l.all(); len(known) < maxKnownHosts && !slices.Contains(known, host) {
		longer := append(slices.Clip(known), strings.Clone(host))
		l.hosts.Store(&longer)
	}
}

// NoteHost adds to the hosts on which PurgePath counts.
func (c *Cache) NoteHost(host string) {
	c.hosts.note(host)
}
