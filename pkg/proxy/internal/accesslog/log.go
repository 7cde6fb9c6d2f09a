// Package accesslog writes a line for each request. It owns the log file and its buffers, and only reads
// the requests that it is shown.
//
// Requests add their lines to one of several buffers (stripes), so that cores do not share a lock. A flush
// merges the stripes in time order. It takes the Log's mutex before a stripe's mutex.
package accesslog

import (
	"cmp"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"mse/pkg/conf"
	"mse/pkg/counter"
)

const (
	stripeCount   = 8
	stripeSize    = 32 << 10 // a request that fills a stripe flushes
	flushInterval = 100 * time.Millisecond
	fileMode      = 0o640
)

// Log is an access log. It drops its lines until it has a file.
type Log struct {
	logger  *slog.Logger
	stripes [stripeCount]stripe

	timer     *time.Timer
	scheduled atomic.Bool // the flush timer is running

	mutex   sync.Mutex // held through a flush
	file    *os.File
	spare   [stripeCount]batch // swapped with the stripes' batches at each flush
	merged  []line
	output  []byte
	failing bool // the last write failed, and that has been logged
}

type stripe struct {
	mutex sync.Mutex
	batch
	_ cpu.CacheLinePad // keeps stripes off each other's cache lines
}

type batch struct {
	text  []byte
	lines []line
}

type line struct {
	ended int64
	text  []byte
}

// New returns a log without a file.
func New(logger *slog.Logger) *Log {
	l := &Log{logger: logger}
	l.timer = time.AfterFunc(flushInterval, func() {
		l.scheduled.Store(false)
		l.flush()
	})

	return l
}

// OpenFile opens a file for SwitchTo. It returns nil if path is empty.
func OpenFile(path string) (*os.File, error) {
	switch path {
	case "":
		return nil, nil
	case conf.StandardOutput:
		return os.Stdout, nil
	default:
		return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, fileMode)
	}
}

// SwitchTo flushes and closes the current file, and continues with the given file. With nil, lines are
// dropped.
func (l *Log) SwitchTo(file *os.File) {
	l.mutex.Lock()
	defer l.mutex.Unlock()

	l.flushLocked()

	if l.file != nil && l.file != os.Stdout {
		l.file.Close()
	}

	l.file = file
}

// Add logs a request.
func (l *Log) Add(part counter.Stripe, format conf.LogFormat, entry *Entry) {
	s := &l.stripes[part%stripeCount]
	s.mutex.Lock()

	start := len(s.text)
	s.text = entry.appendLine(s.text, format)
	s.lines = append(s.lines, line{entry.Began.Add(entry.Duration).UnixNano(), s.text[start:]})
	full := len(s.text) >= stripeSize
	s.mutex.Unlock()

	if full {
		entry.Request.WillWait()
		l.flush()
	} else if start == 0 && l.scheduled.CompareAndSwap(false, true) {
		l.timer.Reset(flushInterval)
	}
}

func (l *Log) flush() {
	l.mutex.Lock()
	defer l.mutex.Unlock()

	l.flushLocked()
}

func (l *Log) flushLocked() {
	l.merged, l.output = l.merged[:0], l.output[:0]

	for i := range l.stripes {
		s := &l.stripes[i]
		s.mutex.Lock()
		s.batch, l.spare[i] = batch{l.spare[i].text[:0], l.spare[i].lines[:0]}, s.batch
		s.mutex.Unlock()

		l.merged = append(l.merged, l.spare[i].lines...)
	}

	slices.SortFunc(l.merged, func(a, b line) int { return cmp.Compare(a.ended, b.ended) })

	for _, next := range l.merged {
		l.output = append(l.output, next.text...)
	}

	if l.file == nil || len(l.output) == 0 {
		return
	}

	_, err := l.file.Write(l.output)
	if err != nil && !l.failing {
		l.logger.Error("cannot write the access log; its lines are lost", "error", err)
	}

	l.failing = err != nil
}
