package handover

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// containerInits are the programs that end a container when their one child ends.
var containerInits = []string{"catatonit", "docker-init", "dumb-init", "podman-init", "tini"}

// ErrContainer refuses a restart, because the end of this process would end its successor too.
var ErrContainer = errors.New("mse is the main process of a container, which would end with it; reload, or restart the container, whose volume keeps the cache")

// Program is where the binary is to be found at a restart.
type Program struct {
	path string
}

// ThisProgram must be called at the start, before the binary can have been replaced. It prefers the
// name by which the process was started, so that a restart follows a link that has been changed.
func ThisProgram() Program {
	running, errRunning := os.Executable()

	named, err := exec.LookPath(os.Args[0])
	if err == nil {
		named, err = filepath.Abs(named)
	}

	if err == nil && (errRunning != nil || isSameFile(named, running)) {
		return Program{named}
	}

	return Program{running}
}

func isSameFile(first, second string) bool {
	a, errA := os.Stat(first)
	b, errB := os.Stat(second)

	return errA == nil && errB == nil && os.SameFile(a, b)
}

// CheckPossible returns ErrContainer if this process cannot be replaced.
func CheckPossible() error {
	name, _ := os.ReadFile("/proc/1/comm") // without it, process 1 is taken for a real init

	if os.Getpid() == 1 || os.Getppid() == 1 && slices.Contains(containerInits, strings.TrimSpace(string(name))) {
		return ErrContainer
	}

	return nil
}
