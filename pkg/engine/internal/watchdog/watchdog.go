// Package watchdog keeps a drive that hangs from hanging its callers.
//
// A system call on such a drive cannot be cancelled. So every call runs in a goroutine
// of its own or in io_uring, and the caller may stop waiting for it. A device is in one of three states:
//
//   - Healthy: it is idle, or finishes requests, however slowly.
//   - Stalled: it has finished nothing for about a second. Callers that can do without
//     it go elsewhere. It is healthy again as soon as it answers.
//   - Given up: it has not answered within the timeout. Every call fails from then on.
//
// A call that was left behind pins its buffers, so that package buffer does not lend them
// again while the kernel holds them. It also keeps the device open and locked, so that a late
// write cannot land on a device that is in service again.
//
// The package owns these states and only reports them. Taking a device out of service is up to
// the engine.
package watchdog

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mse/pkg/aio"
	"mse/pkg/counter"
)

// Why a caller stopped waiting.
var (
	ErrStalled = errors.New("the drive is not answering")
	ErrGivenUp = errors.New("the drive did not answer")

	errStillHeld = errors.New("the drive has yet to finish the requests on which it hung; try again once it answers")
)

// replaceTimeout bounds the writing of a small file. It is short because purges wait for it.
const replaceTimeout = 2 * time.Second

// Watchdog is a file system whose calls end in bounded time, and whose devices are [Device]s.
type Watchdog struct {
	aio.FS

	timeout time.Duration
	logger  *slog.Logger
	known   sync.Map // an identity for each registered path

	// lateFiles counts the calls on small files that were left behind and still run.
	lateFiles atomic.Int64
	closed    atomic.Bool

	mu      sync.Mutex
	watches []*watch // of the devices that are open, opening or closing
	limits  []*limit
	pulses  map[uint64]*atomic.Uint64 // by drive
}

type identity struct {
	name   string
	stalls *counter.Counter
}

// limit is a shorter timeout for some paths, or for all if it lists none.
type limit struct {
	timeout time.Duration
	paths   []string
}

// New watches a file system. With a timeout of 0 it only passes the calls on.
func New(files aio.FS, timeout time.Duration, logger *slog.Logger) *Watchdog {
	return &Watchdog{FS: files, timeout: timeout, logger: logger, pulses: map[uint64]*atomic.Uint64{}}
}

// IsOS reports whether files are the machine's own, under watch or not.
func IsOS(files aio.FS) bool {
	if watched, ok := files.(*Watchdog); ok {
		files = watched.FS
	}

	return files == aio.OS
}

// Await runs optional work that may hang on a drive, and waits for it for about a second.
// It reports whether the work has ended. If not, the work goes on in the background.
func Await(work func()) bool {
	done := make(chan struct{})

	go func() {
		defer close(done)

		work()
	}()

	select {
	case <-done:
		return true
	case <-time.After(stallAfter):
		return false
	}
}

// Close makes ReplaceFile fail from now on. Work that was left behind then cannot
// overwrite the files of the next process.
func (w *Watchdog) Close() { w.closed.Store(true) }

// Open opens a device, or gives it up if that takes longer than the timeout.
func (w *Watchdog) Open(path string, options aio.Options) (aio.Device, error) {
	if w.timeout == 0 {
		return w.FS.Open(path, options)
	}

	device := &Device{watch: w.startWatch(path)}

	result := make(chan error, 1)

	err := device.run(opening, func() (err error) {
		device.Device, err = w.FS.Open(path, options)
		result <- err

		return err
	})
	if err == nil {
		device.adopt()

		return device, nil
	}

	go func() {
		if <-result == nil {
			_ = device.Device.Close() // it opened too late, and nothing was written
		}

		device.end()
	}()

	if errors.Is(err, aio.ErrBusy) && w.holdsHung(path) {
		return nil, errStillHeld
	}

	return nil, err
}

func (w *Watchdog) startWatch(path string) *watch {
	started := newWatch(w, path)

	w.mu.Lock()
	defer w.mu.Unlock()

	w.watches = append(w.watches, started)

	go started.patrol()

	return started
}

func (w *Watchdog) forget(ended *watch) {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.watches = slices.DeleteFunc(w.watches, func(other *watch) bool { return other == ended })
}

// pulseOf returns the counter that the devices on a drive share. Drive 0 is unknown.
func (w *Watchdog) pulseOf(drive uint64) *atomic.Uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()

	if drive == 0 || w.pulses[drive] == nil {
		w.pulses[drive] = new(atomic.Uint64)
	}

	return w.pulses[drive]
}

// holdsHung reports whether this process still has a given-up device open at a path.
func (w *Watchdog) holdsHung(path string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()

	return slices.ContainsFunc(w.watches, func(held *watch) bool { return held.path == path && held.Err() != nil })
}

// Limit shortens the timeout for some paths, or for all if none is given, until lift is
// called. It is for work that cannot turn to another drive, such as a stop. A limited device
// therefore never counts as stalled: callers wait until it answers or is given up.
func (w *Watchdog) Limit(timeout time.Duration, paths ...string) (lift func()) {
	added := &limit{timeout, paths}

	w.mu.Lock()
	w.limits = append(w.limits, added)
	watches := slices.Clone(w.watches)
	w.mu.Unlock()

	for _, watch := range watches {
		watch.judge()
	}

	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()

		w.limits = slices.DeleteFunc(w.limits, func(other *limit) bool { return other == added })
	}
}

// timeoutOf returns the timeout for a path, and whether a Limit applies to it.
func (w *Watchdog) timeoutOf(path string) (timeout time.Duration, limited bool) {
	w.mu.Lock()
	defer w.mu.Unlock()

	timeout = w.timeout

	for _, limit := range w.limits {
		if len(limit.paths) == 0 || slices.Contains(limit.paths, path) {
			timeout, limited = min(timeout, limit.timeout), true
		}
	}

	return timeout, limited
}

// Register gives the device at a path a name for the log, and a counter for its stalls.
// It must be called before the device is first opened.
func (w *Watchdog) Register(path, name string, stalls *counter.Counter) {
	w.known.Store(path, identity{name, stalls})
}

// identityOf returns the zero identity for a path that is not registered.
func (w *Watchdog) identityOf(path string) identity {
	found, _ := w.known.Load(path)
	device, _ := found.(identity)

	return device
}

// ReadFile reads a small file, or fails after the timeout.
func (w *Watchdog) ReadFile(path string) ([]byte, error) { return ask(w, path, w.FS.ReadFile) }

// Space describes a file system, or fails after the timeout.
func (w *Watchdog) Space(path string) (aio.Space, error) { return ask(w, path, w.FS.Space) }

// InUse reports whether a writer has a device, or fails after the timeout.
func (w *Watchdog) InUse(path string) (bool, error) { return ask(w, path, w.FS.InUse) }

// ask runs a call that only reads.
func ask[T any](w *Watchdog, path string, call func(string) (T, error)) (none T, _ error) {
	var answer T

	err := w.onFile(path, w.timeout, func() (err error) {
		answer, err = call(path)

		return err
	})
	if err != nil {
		return none, err
	}

	return answer, nil
}

// ReplaceFile replaces a small file, or fails after two seconds. The file may then still
// be replaced later.
func (w *Watchdog) ReplaceFile(path string, data []byte) error {
	if w.closed.Load() {
		return fmt.Errorf("%s: %w", path, fs.ErrClosed)
	}

	return w.onFile(path, min(w.timeout, replaceTimeout), func() error { return w.FS.ReplaceFile(path, data) })
}

// onFile runs a call on a small file. It refuses while an earlier call still hangs,
// because that call could otherwise put old content over new.
func (w *Watchdog) onFile(path string, timeout time.Duration, call func() error) error {
	if timeout == 0 {
		return call()
	}

	if w.lateFiles.Load() > 0 {
		return fmt.Errorf("%s: %w", path, ErrStalled)
	}

	result := make(chan error, 1)

	go func() { result <- call() }()

	select {
	case err := <-result:
		return err
	case <-time.After(timeout):
	}

	w.lateFiles.Add(1)
	w.logger.Warn("a file system is not answering", "path", path)

	go func() {
		<-result
		w.lateFiles.Add(-1)
	}()

	return fmt.Errorf("%s: %w within %v", path, ErrGivenUp, timeout)
}
