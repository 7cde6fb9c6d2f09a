package front

import (
	"sync"
	"time"

	"mse/pkg/proxy/internal/socket"
)

// watchdog interrupts a call into net/http once the client has stalled. A deadline
// would bound the whole call, which may take a steady but slow client very long.
type watchdog struct {
	timeout   time.Duration
	count     func() int64 // returns how many bytes the connection has transferred
	interrupt func()

	mutex    sync.Mutex
	timer    *time.Timer
	running  bool
	progress socket.Progress
}

// start is called before each call that may block.
func (w *watchdog) start() {
	w.mutex.Lock()
	defer w.mutex.Unlock()

	w.running, w.progress = true, socket.Progress{}

	if w.timer == nil {
		w.timer = time.AfterFunc(w.timeout/socket.ChecksPerTimeout, w.check)
	} else {
		w.timer.Reset(w.timeout / socket.ChecksPerTimeout)
	}
}

// stop is called after each such call. Once stop has returned, interrupt is not called.
func (w *watchdog) stop() {
	w.mutex.Lock()
	defer w.mutex.Unlock()

	w.running = false
	w.timer.Stop()
}

func (w *watchdog) check() {
	w.mutex.Lock()
	defer w.mutex.Unlock()

	switch {
	case !w.running:
	case w.progress.Idle(w.count(), 1) >= w.timeout:
		w.interrupt()
	default:
		w.timer.Reset(w.timeout / socket.ChecksPerTimeout)
	}
}
