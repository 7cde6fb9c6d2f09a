package recent

import (
	"sync"

	"golang.org/x/sys/cpu"

	"mse/internal/core"
)

const lockStripes = 16

// stripedLock is a read-write lock for many readers and few writers. The readers of a sync.RWMutex
// all write to one word. Here a reader locks only its core's stripe, and a writer locks them all.
type stripedLock [lockStripes]struct {
	_ cpu.CacheLinePad
	sync.RWMutex
}

// stripe returns the lock that a reader should take.
func (l *stripedLock) stripe() *sync.RWMutex { return &l[core.Hint()%lockStripes].RWMutex }

func (l *stripedLock) Lock() {
	for index := range l {
		l[index].Lock()
	}
}

func (l *stripedLock) Unlock() {
	for index := range l {
		l[index].Unlock()
	}
}
