package backend

// SetDrained takes a server out of service, or puts it back. A drained server gets no new fetch, as if it
// were sick. Its fetches in progress finish, and its probe goes on. An id that names no server is ignored.
func (s *Set) SetDrained(id string, drained bool) {
	origin := s.server(id)
	if origin == nil {
		return
	}

	if drained {
		origin.record.Drained.Store(1)
		origin.pool.discardAll()
	} else {
		origin.record.Drained.Store(0)
	}
}

// Members returns the ids of the servers in each group. A server is the only member of its own id.
func (s *Set) Members() map[string][]string {
	members := map[string][]string{}

	for id, choices := range s.groups {
		if id == "" {
			continue
		}

		for _, member := range choices.members {
			members[id] = append(members[id], member.settings.ID)
		}
	}

	return members
}

// isInService reports whether the server may get a new fetch.
func (s *server) isInService() bool {
	return !s.sick.Load() && (s.isTarget || !s.record.isDrained())
}
