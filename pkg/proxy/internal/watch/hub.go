// Package watch feeds mse ctl log and mse ctl top.
//
// While nobody watches, a request pays one atomic load in Hub.Begin. Otherwise it gets a Subject, which
// hands its transcript to each log and its counts to each ranking. A request never waits for a
// watcher: a log that has fallen behind loses transactions, and is told how many. Filters, censoring
// and JSON are the work of the watcher's goroutine.
package watch

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mse/internal/observe"
	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/transcript"
)

const (
	// MaxWatchers bounds the logs, and also the rankings, that run at one time.
	MaxWatchers = 4

	// Each watcher may take 1/memoryShare of the memory target. So may all unfinished transcripts together.
	memoryShare = 128
	leastMemory = 512 * conf.KiB
	mostMemory  = 16 * conf.MiB
)

// Hub connects requests to watchers.
type Hub struct {
	MemoryTarget func() int64

	watchers atomic.Pointer[watchers] // nil while there are none
	mutex    sync.Mutex               // orders the changes to watchers

	lastID atomic.Uint64
	quota  transcript.Quota
}

// watchers is immutable: Hub.change replaces it with a changed copy.
type watchers struct {
	logs     []*Log
	rankings []*Ranking
}

// Begin returns the subject for a client's request, or nil if nobody watches.
func (h *Hub) Begin(request *message.Request, began time.Time) *Subject {
	current := h.watchers.Load()
	if current == nil {
		return nil
	}

	return h.newSubject(current, transcript.Origin{Kind: observe.ClientRequest, Began: began}, request)
}

func (h *Hub) memoryLimit() int64 {
	return min(max(h.MemoryTarget()/memoryShare, leastMemory), mostMemory)
}

// change lets edit add or remove watchers, unless there would then be too many.
func (h *Hub) change(edit func(*watchers)) error {
	h.mutex.Lock()
	defer h.mutex.Unlock()

	next := new(watchers)
	if current := h.watchers.Load(); current != nil {
		next.logs, next.rankings = slices.Clone(current.logs), slices.Clone(current.rankings)
	}

	switch edit(next); {
	case max(len(next.logs), len(next.rankings)) > MaxWatchers:
		return observe.Refuse(fmt.Errorf("this command is already running %d times on this server; end one of them", MaxWatchers))
	case len(next.logs)+len(next.rankings) == 0:
		next = nil
	}

	h.quota.Limit.Store(h.memoryLimit())
	h.watchers.Store(next)

	return nil
}

func without[T comparable](list []T, unwanted T) []T {
	return slices.DeleteFunc(list, func(item T) bool { return item == unwanted })
}
