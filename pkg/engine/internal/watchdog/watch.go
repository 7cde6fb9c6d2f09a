package watchdog

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/aio"
	"mse/pkg/counter"
	"mse/pkg/engine/internal/signals"
)

const (
	// Time is counted in ticks and not read from the clock, so that a pause of the whole
	// process is not blamed on a drive.
	tick = 200 * time.Millisecond

	// stallAfter is how long calls may wait while their drive finishes nothing at all.
	stallAfter = time.Second

	// starvedAfter is how long calls of one kind may wait while the drive finishes other
	// work, which may be another device's: a book often waits behind its store.
	starvedAfter = 2 * time.Second

	// overtakenAfter is how long the oldest calls may all wait while newer ones finish.
	overtakenAfter = 4 * time.Second
)

// The kinds of call are watched apart: a frozen file system still reads, and a drive may
// take writes into its cache while a flush hangs.
type kind int

const (
	reading kind = iota
	writing
	syncing
	opening // and closing
	kinds
)

// lane counts the calls of one kind. It finds a call that hangs without a timestamp for
// each: calls join the current of two cohorts, and once the older cohort is empty the
// two change places. So the older cohort only shrinks, and holds the oldest call.
type lane struct {
	current  atomic.Uint32
	cohorts  [2]counter.StripedGauge
	batches  atomic.Int64 // calls in flight that have several requests
	finished counter.Striped

	// The rest is guarded by the watch's lock.
	lastFinished int64
	lastOlder    int64
	silent       time.Duration // since any call finished
	stuck        time.Duration // since a call of the older cohort finished
}

func (l *lane) busy() bool { return l.cohorts[0].Load()+l.cohorts[1].Load() > 0 }

// advance lets one tick pass. deviceMoved says that the device finished some request in it.
func (l *lane) advance(kind kind, deviceMoved bool) {
	current, finished := l.current.Load(), l.finished.Load()
	older := l.cohorts[1-current].Load()
	batchMoved := deviceMoved && l.batches.Load() > 0

	l.silent += tick
	l.stuck += tick

	// A sync has no progress of its own to show, and takes longer on a busy drive.
	if older == 0 || finished != l.lastFinished || batchMoved || deviceMoved && kind == syncing {
		l.silent = 0
	}

	if older == 0 || older < l.lastOlder || batchMoved {
		l.stuck = 0
	}

	if older == 0 {
		l.current.Store(1 - current)
		older = l.cohorts[current].Load()
	}

	l.lastFinished, l.lastOlder = finished, older
}

// stalled reports whether the lane is stalled. driveSilent is the time since the drive last
// finished any request.
func (l *lane) stalled(driveSilent time.Duration) bool {
	return min(l.silent, driveSilent) >= stallAfter || l.silent >= starvedAfter || l.stuck >= overtakenAfter
}

// watch decides the state of one open device.
type watch struct {
	*signals.Breaker // trips when the device is given up

	owner *Watchdog
	path  string
	lanes [kinds]lane

	stalled      *signals.Alarm // in any lane
	readsStalled *signals.Alarm

	asleep atomic.Bool
	wake   signals.Bell
	ended  chan struct{}

	mu           sync.Mutex
	progress     func() uint64 // the requests that the device has finished
	lastProgress uint64

	// Each watch increments drivePulse when its device makes progress. Devices on one drive
	// share it.
	drivePulse  *atomic.Uint64
	lastPulse   uint64
	driveSilent time.Duration
}

func newWatch(owner *Watchdog, path string) *watch {
	return &watch{
		Breaker:      signals.NewBreaker(),
		owner:        owner,
		path:         path,
		stalled:      signals.NewAlarm(),
		readsStalled: signals.NewAlarm(),
		wake:         signals.NewBell(),
		ended:        make(chan struct{}),
		drivePulse:   new(atomic.Uint64),
		progress:     func() uint64 { return 0 },
	}
}

// measured is what the devices of package aio offer beyond their interface.
type measured interface {
	Finished() uint64
	Drive() uint64
}

// countProgressOf uses a device's count of finished requests, if it keeps one.
func (w *watch) countProgressOf(device aio.Device) {
	counting, ok := device.(measured)
	if !ok {
		return
	}

	pulse := w.owner.pulseOf(counting.Drive())

	w.mu.Lock()
	defer w.mu.Unlock()

	w.progress, w.drivePulse = counting.Finished, pulse
}

// end stops the watch of a device that is closed.
func (w *watch) end() {
	close(w.ended)
	w.owner.forget(w)
}

// patrol looks at the device once a tick, and sleeps while the device is idle.
func (w *watch) patrol() {
	timer := time.NewTimer(tick)
	defer timer.Stop()

	for w.Err() == nil {
		select {
		case <-timer.C:
		case <-w.ended:
			return
		}

		w.advance()
		w.judge()

		// A call that begins from here on is either seen by busy, or rings the bell.
		if w.asleep.Store(true); !w.busy() && !w.stalled.Raised() {
			select {
			case <-w.wake:
			case <-w.ended:
				return
			}
		}

		w.asleep.Store(false)
		timer.Reset(tick)
	}
}

func (w *watch) busy() bool {
	for kind := range kinds {
		if w.lanes[kind].busy() {
			return true
		}
	}

	return false
}

func (w *watch) advance() {
	w.mu.Lock()
	defer w.mu.Unlock()

	progress := w.progress()

	for kind := range kinds {
		w.lanes[kind].advance(kind, progress != w.lastProgress)
	}

	if progress != w.lastProgress {
		w.drivePulse.Add(1)
	}

	pulse := w.drivePulse.Load()
	if w.driveSilent += tick; pulse != w.lastPulse {
		w.driveSilent = 0
	}

	w.lastProgress, w.lastPulse = progress, pulse
}

// judge sets the device's state from its lanes.
func (w *watch) judge() {
	timeout, limited := w.owner.timeoutOf(w.path)

	w.mu.Lock()
	defer w.mu.Unlock()

	if w.Err() != nil {
		return
	}

	var stalled, overdue bool

	for kind := range kinds {
		lane := &w.lanes[kind]
		laneStalled := lane.stalled(w.driveSilent)
		stalled, overdue = stalled || laneStalled, overdue || laneStalled && lane.stuck >= timeout
	}

	device := w.owner.identityOf(w.path)

	switch was := w.stalled.Raised(); {
	case overdue:
		_ = w.Trip(fmt.Errorf("%s: %w within %v", w.path, ErrGivenUp, timeout))
	case limited:
		stalled = false
	case stalled && !was:
		if device.stalls != nil {
			device.stalls.Add(1)
		}

		w.owner.logger.Warn("a device is stalled, and is bypassed until it answers", "device", device.name, "path", w.path, "io_timeout", timeout)
	case was && !stalled:
		w.owner.logger.Info("a stalled device answers again", "device", device.name, "path", w.path)
	}

	w.stalled.Set(stalled)
	w.readsStalled.Set(overdue || stalled && w.lanes[reading].stalled(w.driveSilent))
}
