package h2

import "slices"

// streamTable knows the state of each stream id (RFC 9113, 5.1).
type streamTable struct {
	open map[uint32]*stream // includes the half-closed streams

	last         uint32 // the highest id that the client has used
	lastAccepted uint32 // the highest id that came before the last GOAWAY
	lastSkipped  uint32 // the highest id that the client has left out

	resets []uint32 // the streams that we reset most recently, oldest first
}

func (t *streamTable) isIdle(id uint32) bool {
	return id > t.last || id%2 == 0
}

// use takes an idle id out of that state.
func (t *streamTable) use(id uint32) {
	if id > t.last+2 {
		t.lastSkipped = id - 2
	}

	t.last = id
}

func (t *streamTable) add(s *stream) {
	if t.open == nil {
		t.open = map[uint32]*stream{}
	}

	t.open[s.id] = s
}

func (t *streamTable) noteReset(id uint32) {
	if len(t.resets) == maxHandlers {
		t.resets = slices.Delete(t.resets, 0, 1)
	}

	t.resets = append(t.resets, id)
}

// isIgnored reports whether the client may have sent frames on a stream before it learned that we had
// closed it.
func (t *streamTable) isIgnored(id uint32) bool {
	return id > t.lastAccepted || slices.Contains(t.resets, id)
}
