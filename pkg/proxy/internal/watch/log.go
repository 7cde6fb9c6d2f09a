package watch

import (
	"context"
	"sync/atomic"
	"time"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/transcript"
)

const (
	// smallestTranscript sets the length of the queue, so that the limit in bytes is reached first.
	smallestTranscript = 2 << 10

	// Next exports about this many bytes of transcripts at a time.
	batchSize = 64 << 10

	// dropInterval is how often drops are reported at most.
	dropInterval = 250 * time.Millisecond
)

// Filter selects transactions.
type Filter func(*transcript.Transcript) (bool, error)

// Log is the queue of one mse ctl log. It is an observe.LogFeed.
type Log struct {
	hub         *Hub
	filter      Filter // nil selects all
	showSecrets bool

	queue   chan *transcript.Transcript
	room    atomic.Int64 // in bytes; the last transcript may overdraw it
	dropped atomic.Int64
	closed  atomic.Bool

	// Only Next uses these.
	ticker       *time.Ticker
	filterFailed bool
}

// NewLog starts a log, which the caller must close.
func (h *Hub) NewLog(filter Filter, showSecrets bool) (*Log, error) {
	limit := h.memoryLimit()

	l := &Log{hub: h, filter: filter, showSecrets: showSecrets, queue: make(chan *transcript.Transcript, limit/smallestTranscript)}
	l.room.Store(limit)

	if err := h.change(func(all *watchers) { all.logs = append(all.logs, l) }); err != nil {
		return nil, err
	}

	l.ticker = time.NewTicker(dropInterval)

	return l, nil
}

func (l *Log) hasRoom() bool {
	return l.room.Load() > 0 && !l.closed.Load()
}

// offer queues a transcript without waiting. A nil transcript is one that was not even recorded.
func (l *Log) offer(t *transcript.Transcript) {
	if t != nil && l.hasRoom() {
		l.room.Add(-int64(t.Size()))

		select {
		case l.queue <- t:
			return
		default:
			l.room.Add(int64(t.Size()))
		}
	}

	l.dropped.Add(1)
}

// Next waits for transactions that pass the filter, or for drops to report.
func (l *Log) Next(ctx context.Context) ([]observe.LogEntry, error) {
	var entries []observe.LogEntry

	for size := 0; len(entries) == 0 || len(l.queue) > 0 && size < batchSize; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-l.ticker.C:
			if dropped := l.dropped.Swap(0); dropped > 0 {
				entries = append(entries, observe.LogEntry{Dropped: dropped})
			}
		case t := <-l.queue:
			l.room.Add(int64(t.Size()))
			entries, size = l.appendEntry(entries, t), size+t.Size()
		}
	}

	return entries, nil
}

func (l *Log) appendEntry(entries []observe.LogEntry, t *transcript.Transcript) []observe.LogEntry {
	selected, err := true, error(nil)
	if l.filter != nil {
		selected, err = l.filter(t)
	}

	switch {
	case err != nil && !l.filterFailed:
		l.filterFailed = true

		// The error may quote a header's value.
		cause := t.NewCensor(l.showSecrets).Text(err.Error())

		return append(entries, observe.LogEntry{Warning: "the filter leaves out the transactions on which it fails; the first error was: " + cause})
	case err == nil && selected:
		return append(entries, observe.LogEntry{Transaction: t.Export(l.showSecrets)})
	default:
		return entries
	}
}

// Close ends the log, and frees its queue. Requests that are still running keep the Log itself.
func (l *Log) Close() {
	_ = l.hub.change(func(all *watchers) { all.logs = without(all.logs, l) }) // only an addition can fail

	l.closed.Store(true)
	l.ticker.Stop()

	for len(l.queue) > 0 {
		<-l.queue
	}
}
