package scripttest

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"
)

// follow makes the server stand for the process that has taken over from it. It returns the old process as a server of its own.
func (n *server) follow() (previous *server, _ error) {
	var next *os.Process

	select {
	case next = <-n.successors:
	case <-time.After(waitLimit):
		return nil, errors.New("the server did not name a new main process")
	}

	previous = &server{logFile: n.logFile, process: n.process, exited: n.exited}

	exited := make(chan *os.ProcessState, 1)
	n.process, n.exited = next, exited

	// The new process is no child of this one, so its exit code cannot be had.
	go func() {
		for isRunning(next) {
			time.Sleep(10 * time.Millisecond)
		}

		exited <- nil
	}()

	return previous, nil
}

// isRunning is false for a zombie, where /proc tells of that.
func isRunning(process *os.Process) bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid))

	return process.Signal(syscall.Signal(0)) == nil && !(strings.Contains(string(status), "State:\tZ") && strings.Contains(string(status), "Threads:\t1\n"))
}
