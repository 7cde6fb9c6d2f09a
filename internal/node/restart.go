package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"mse/internal/handover"
	"mse/internal/hint"
	"mse/pkg/admin"
	"mse/pkg/engine"
)

var (
	errRestarting = errors.New("a restart is in progress already")
	errStopping   = errors.New("the server is stopping")
	errReplaced   = errors.New("this process has just been replaced; repeat the command")
)

// restarter hands a running node over to a new process. Package handover has the steps that the
// two processes take together, and docs/architecture.md the reasons for their order.
type restarter struct {
	node     *node
	reloader *reloader
	program  handover.Program
	serving  context.Context // ends when the node is told to stop

	busy      atomic.Bool
	replaced  chan struct{} // closed at the commit
	successor *handover.Successor

	// released has the last status of the devices while the engine has released them, and is otherwise nil.
	released atomic.Pointer[[]engine.DeviceStatus]
}

// Restart implements admin.Restarter.
func (a adminAdapter) Restart(timeout time.Duration) (admin.RestartResult, error) {
	result, err := a.restarter.restart(timeout)

	return result, a.completeHints(err)
}

func (r *restarter) restart(timeout time.Duration) (admin.RestartResult, error) {
	if !r.busy.CompareAndSwap(false, true) {
		return admin.RestartResult{}, errRestarting
	}
	defer r.busy.Store(false)

	// A reload that came after the new process has read the configuration would be lost.
	r.reloader.mutex.Lock()
	defer r.reloader.mutex.Unlock()

	if err := r.check(); err != nil {
		return admin.RestartResult{}, err
	}

	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	defer context.AfterFunc(r.serving, func() { cancel(errStopping) })()
	defer time.AfterFunc(timeout, func() {
		cancel(fmt.Errorf("the new process did not serve within %v; a large cache may need a longer --timeout", timeout.Round(time.Millisecond)))
	}).Stop()

	result, err := r.handOver(ctx)
	if err != nil && !errors.Is(err, errStopping) {
		err = fmt.Errorf("%w\nthe old process carries on", err)
	}

	return result, err
}

// check refuses a restart that is known to do harm.
func (r *restarter) check() error {
	switch {
	case r.reloader.refusal != nil:
		return r.reloader.refusal
	case r.serving.Err() != nil:
		return errStopping
	}

	for _, device := range r.node.engine.Devices() {
		if device.Stalled {
			return hint.Errorf("%s %s is stalled, and would hold up all requests; wait for it, or take it out with %s",
				device.Kind, device.ID, hint.Command("ctl offline "+device.ID))
		}
	}

	return handover.CheckPossible()
}

func (r *restarter) handOver(ctx context.Context) (result admin.RestartResult, err error) {
	n := r.node

	next, err := handover.Start(r.program, n.sockets)
	if err != nil {
		return result, err
	}

	n.log.Info("restarting", "new_pid", next.PID())

	// No client notices a failure before this point.
	if err := next.AwaitPrepared(ctx); err != nil {
		next.Abort()

		return result, err
	}

	paused := time.Now()
	before, warnings := r.release()

	report, err := next.Released(ctx, handover.State{Drained: n.drainedBackends()})
	if err == nil {
		err = next.Commit()
	}

	if err != nil {
		next.Abort()

		return result, errors.Join(err, r.reclaim())
	}

	result = admin.RestartResult{
		PID: next.PID(), PreviousPID: os.Getpid(), Version: report.Version, PauseSeconds: time.Since(paused).Seconds(),
		Warnings: slices.Concat(warnings, report.Warnings, lostDevices(before, report.Offline)),
	}

	n.notify(func() error { return n.manager.HandOver(next.PID()) })
	n.log.Info("handed over", "new_pid", next.PID(), "pause", time.Since(paused).Round(time.Millisecond))
	n.sockets.Leave(report.Kept)

	r.successor, r.reloader.refusal = next, errReplaced
	close(r.replaced)

	return result, nil
}

// release makes new connections and requests wait, and lets go of the devices.
func (r *restarter) release() (before []engine.DeviceStatus, warnings []string) {
	n := r.node

	before = n.engine.Devices()
	r.released.Store(&before)

	n.sockets.Pause()
	n.proxy.Divert()

	// A device that fails now would not serve here either, so the restart goes on.
	if err := n.engine.Release(); err != nil {
		n.log.Error("a device was not closed cleanly", "error", err)
		warnings = append(warnings, "a device was not closed cleanly; once it answers, bring it back with `mse ctl online`: "+err.Error())
	}

	if len(before) == 0 {
		warnings = append(warnings, "the cache has no store, so the new process starts empty")
	}

	n.log.Info("released the devices; requests wait for the new process")

	return before, warnings
}

// reclaim undoes release. The requests that have waited are then answered by this process.
func (r *restarter) reclaim() error {
	n := r.node

	err := n.engine.Reclaim()
	if err != nil {
		err = fmt.Errorf("not every device could be taken back: %w", err)
	}

	r.released.Store(nil)
	n.proxy.EndDiversion()
	n.sockets.Resume()

	return err
}

// lostDevices warns of each offline device that was not offline before the restart.
func lostDevices(before []engine.DeviceStatus, offline []handover.OfflineDevice) (warnings []string) {
	for _, device := range offline {
		if !slices.ContainsFunc(before, func(old engine.DeviceStatus) bool { return old.ID == device.ID && !old.Online }) {
			warnings = append(warnings, device.ID+" is offline: "+device.Reason)
		}
	}

	return warnings
}

// passOnReload gives the successor a SIGHUP that came during the restart.
func (r *restarter) passOnReload() {
	_ = r.successor.Signal(syscall.SIGHUP) // if it has ended, there is nothing to reload
}

// retire ends a node that has been replaced, once its responses have ended.
func (r *restarter) retire(api *admin.Server) error {
	n := r.node

	if len(n.options.Reloads) > 0 {
		r.passOnReload()
	}

	closed := make(chan error)

	go func() {
		n.engine.ShedMemory()
		closed <- api.Close()
	}()

	hurry, cancel := context.WithCancel(r.serving)
	defer cancel()

	// The service manager cannot restart a successor that has died until its parent, this process, has ended.
	go func() {
		if n.sockets.AwaitDesertion() {
			n.log.Warn("the new process has ended, so the old one stops within drain_timeout", "pid", os.Getpid())
			cancel()
		}
	}()

	n.proxy.Retire(hurry)
	n.log.Info("the old process has finished its responses", "pid", os.Getpid())

	return <-closed
}
