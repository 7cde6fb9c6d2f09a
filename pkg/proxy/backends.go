package proxy

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// ErrUnknownBackend is wrapped by the error for an id that names no backend, group or director.
var ErrUnknownBackend = errors.New("no such backend")

// BackendHealth is the state of an origin server.
type BackendHealth struct {
	ID      string
	URL     string
	Healthy bool // false only while it fails its probe
	Drained bool
	Fetches int // in progress
}

// Backends returns the state of each origin server.
func (s *Server) Backends() []BackendHealth {
	var all []BackendHealth

	for _, state := range s.current.Load().backends.States() {
		all = append(all, BackendHealth{state.Settings.ID, state.Settings.URL, state.Healthy, state.Drained, state.Fetches})
	}

	return all
}

// BackendIDs returns the ids of all backends, groups and directors, in order.
func (s *Server) BackendIDs() []string {
	return slices.Sorted(maps.Keys(s.current.Load().members()))
}

// SetDrained takes a backend out of service or puts it back, and returns the ids of the origin servers that
// this concerns. The id of a group or a director stands for its present members. A drained server gets no new
// fetch, and stays drained through each reload that keeps its id.
func (s *Server) SetDrained(id string, drained bool) (servers []string, err error) {
	current := s.current.Load()

	servers, known := current.members()[id]
	if !known {
		return nil, fmt.Errorf("%w: %q", ErrUnknownBackend, id)
	}

	for _, server := range servers {
		current.backends.SetDrained(server, drained)
	}

	return servers, nil
}

// Unserved returns the groups and directors that have one of these servers and no member in service. A server
// that belongs to no group or director stands for itself.
func (s *Server) Unserved(servers []string) []string {
	current := s.current.Load()

	var unserved, grouped []string

	for id, members := range current.members() {
		isGroup := !slices.Contains(members, id)
		if !isGroup || !slices.ContainsFunc(members, func(member string) bool { return slices.Contains(servers, member) }) {
			continue
		}

		if grouped = append(grouped, members...); !slices.ContainsFunc(members, current.backends.IsHealthy) {
			unserved = append(unserved, id)
		}
	}

	for _, server := range servers {
		if !slices.Contains(grouped, server) && !current.backends.IsHealthy(server) {
			unserved = append(unserved, server)
		}
	}

	slices.Sort(unserved)

	return unserved
}

// members returns the origin servers that each backend, group and director stands for.
func (c *compiledConfig) members() map[string][]string {
	members := c.backends.Members()
	if c.program == nil {
		return members
	}

	// A director's member may be a group of the configuration.
	for name, backends := range c.program.Directors() {
		var servers []string
		for _, id := range backends {
			servers = append(servers, members[id]...)
		}

		slices.Sort(servers)
		members[name] = slices.Compact(servers)
	}

	return members
}
