package proxy

// ClaimedMemory returns what connections and requests hold of the budget.
func (s *Server) ClaimedMemory() int64 {
	return s.memory.Used()
}
