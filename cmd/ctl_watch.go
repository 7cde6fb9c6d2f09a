package cmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"mse/pkg/admin"
)

// errEnough ends a watch without a failure.
var errEnough = errors.New("the watch has ended")

// nodeWatch reads a stream from each node of a ctl command.
type nodeWatch[Item any] struct {
	ctl  *ctlOptions
	open func(context.Context, *admin.Client) (*admin.Stream[Item], error)

	// started is called for each node that has begun to watch, and take for each item. An error of take
	// ends all streams. The calls come one at a time.
	started func(node string)
	take    func(node string, item Item) error

	mutex sync.Mutex
}

// run returns when all streams have ended. An interruption is the usual way to end them, and no failure.
// If one node fails, the others go on.
func (w *nodeWatch[Item]) run(interrupted context.Context) error {
	if w.ctl.timeout <= 0 {
		return usageErrorf("--timeout must be more than 0")
	}

	nodes, err := w.ctl.nodes()
	if err != nil {
		return err
	}

	ctx, end := context.WithCancelCause(interrupted)
	defer end(nil)

	var group sync.WaitGroup

	failures := make([]error, len(nodes))

	for i, node := range nodes {
		group.Go(func() {
			if err := w.follow(ctx, node, end); ctx.Err() == nil {
				failures[i] = w.noteFailure(err, len(nodes))
			}
		})
	}

	group.Wait()

	if cause := context.Cause(ctx); cause != errEnough && interrupted.Err() == nil {
		failures = append(failures, cause)
	}

	return errors.Join(failures...)
}

// noteFailure warns of a node's failure at once, if the command goes on with other nodes.
func (w *nodeWatch[Item]) noteFailure(err error, nodes int) error {
	if err != nil && nodes > 1 {
		w.mutex.Lock()
		defer w.mutex.Unlock()

		w.ctl.warnf("%v", err)
	}

	return err
}

func (w *nodeWatch[Item]) follow(all context.Context, node *admin.Client, endAll context.CancelCauseFunc) error {
	ctx, cancel := context.WithCancel(all)
	defer cancel()

	patience := time.AfterFunc(w.ctl.timeout, cancel)
	stream, err := w.open(ctx, node)

	if !patience.Stop() {
		return fmt.Errorf("%s: no answer in time", node.Address())
	}

	if err != nil {
		return err
	}
	defer stream.Close()

	w.mutex.Lock()
	w.started(node.Address())
	w.mutex.Unlock()

	for all.Err() == nil {
		item, err := stream.Next()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}

		w.mutex.Lock()

		if all.Err() == nil {
			if err := w.take(node.Address(), item); err != nil {
				endAll(err)
			}
		}

		w.mutex.Unlock()
	}

	return nil
}
