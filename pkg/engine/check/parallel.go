package check

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
)

// inParallel runs work for every index at once. It raises a worker's panic again in the
// caller's goroutine, where the command can turn it into an exit code.
func inParallel(count int, work func(index int) error) error {
	var group sync.WaitGroup

	errs, panics := make([]error, count), make(chan error, count)

	for index := range count {
		group.Go(func() {
			defer forwardPanic(panics)

			errs[index] = work(index)
		})
	}

	group.Wait()

	if len(panics) > 0 {
		panic(<-panics)
	}

	return errors.Join(errs...)
}

func forwardPanic(to chan<- error) {
	if cause := recover(); cause != nil {
		to <- fmt.Errorf("%v\n%s", cause, debug.Stack())
	}
}
