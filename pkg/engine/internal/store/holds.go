package store

import "mse/pkg/format"

// Hold keeps extents from being reused until Release. Each extent must be live or already
// held. Holds are counted, and Release must be given exactly the same extent.
func (s *Space) Hold(extents ...format.Extent) {
	s.mu.Lock()
	defer s.mu.Unlock()

	for _, extent := range extents {
		s.hold(extent)
	}
}

func (s *Space) hold(extent format.Extent) {
	if s.holds[extent]++; s.holds[extent] == 1 {
		s.heldBytes += extent.Length
		s.each(extent, func(segment *segment, length int64) { segment.held += length })
	}
}

// Held returns how many bytes are held. Overlapping holds are counted twice.
func (s *Space) Held() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.heldBytes
}

// Release ends a hold on each extent.
func (s *Space) Release(extents ...format.Extent) {
	s.mu.Lock()
	defer s.mu.Unlock()

	for _, extent := range extents {
		s.release(extent)
	}
}

func (s *Space) release(extent format.Extent) {
	switch s.holds[extent] {
	case 0:
		panic("store: release without a hold")
	case 1:
		delete(s.holds, extent)
		s.heldBytes -= extent.Length
		s.each(extent, func(segment *segment, length int64) { segment.held, segment.stale = segment.held-length, true })
	default:
		s.holds[extent]--
	}
}
