package check

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
)

// sideBySide runs work for each index at once. A panic comes out in the caller's
// goroutine, where the command gives it its exit code.
func sideBySide(count int, work func(index int) error) error {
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
