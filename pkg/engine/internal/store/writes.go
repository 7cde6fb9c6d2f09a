package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/engine/internal/buffer"
	"mse/pkg/format"
)

// write is one buffer on its way to the device.
type write struct {
	appender *appender
	span     format.Extent // the most that the buffer may come to cover; its appender's lock guards it
	buffer   *buffer.Buffer
	done     chan struct{}
}

// writeList has the writes that have begun and not finished. Every read searches it and few
// calls change it, so a change copies the list and a search takes no lock.
type writeList struct {
	mu     sync.Mutex
	listed atomic.Pointer[[]listedWrite]
}

type listedWrite struct {
	span  format.Extent
	write *write
}

func (l *writeList) all() []listedWrite {
	if listed := l.listed.Load(); listed != nil {
		return *listed
	}

	return nil
}

// overlapping returns a write that covers part of an extent, or nil.
func (l *writeList) overlapping(extent format.Extent) *write {
	for _, listed := range l.all() {
		if listed.span.Overlaps(extent) {
			return listed.write
		}
	}

	return nil
}

// put lists a write, or notes its new span.
func (l *writeList) put(added *write) { l.replace(added, listedWrite{added.span, added}) }

func (l *writeList) remove(done *write) { l.replace(done) }

func (l *writeList) replace(old *write, with ...listedWrite) {
	l.mu.Lock()
	defer l.mu.Unlock()

	others := slices.DeleteFunc(slices.Clone(l.all()), func(listed listedWrite) bool { return listed.write == old })
	l.listed.Store(new(append(others, with...)))
}
