package engine

import "sync"

// loadKey names a page by its body's sequence, or a head by its reference.
type loadKey struct {
	book   uint16
	object uint64
	page   int64
}

const headPage = -1

// loads lets one reader fetch a head or a page for all who want it.
type loads struct {
	mu sync.Mutex

	// The channel is made only once somebody waits.
	underWay map[loadKey]chan struct{}
}

// begin makes the caller the one who loads, until it calls end. If another does so
// already, begin waits for that one and returns false.
func (l *loads) begin(key loadKey) bool {
	l.mu.Lock()

	done, underWay := l.underWay[key]
	if underWay && done == nil {
		done = make(chan struct{})
	}

	if l.underWay == nil {
		l.underWay = map[loadKey]chan struct{}{}
	}

	l.underWay[key] = done
	l.mu.Unlock()

	if underWay {
		<-done
	}

	return !underWay
}

func (l *loads) end(key loadKey) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if done := l.underWay[key]; done != nil {
		close(done)
	}

	delete(l.underWay, key)
}
