//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mse/internal/measure"
)

const (
	stopTimeout = 10 * time.Second
	logTailSize = 600
)

// process is a running server, with its children in a process group of their own.
type process struct {
	id      int
	log     string
	started time.Time
	exited  chan struct{}
}

func (p product) start(s setup, core int) (*process, error) {
	log, err := os.Create(filepath.Join(s.Folder, "output.log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()

	command := exec.Command("taskset", append([]string{"-c", strconv.Itoa(core), p.program}, s.expandWords(p.arguments)...)...)
	command.Dir = s.Folder
	command.Env = slices.Concat(os.Environ(), s.expandWords(p.environment), s.environment)
	command.Stdout, command.Stderr = log, log
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}

	running := &process{log: log.Name(), started: time.Now(), exited: make(chan struct{})}
	if err := command.Start(); err != nil {
		return nil, err
	}

	running.id = command.Process.Pid

	go func() {
		_ = command.Wait() // how a server ends does not bear on a figure
		close(running.exited)
	}()

	return running, nil
}

// stop ends the server with a signal, and then whatever is left of it.
func (p *process) stop(signal syscall.Signal) {
	_ = syscall.Kill(-p.id, signal) // it may have gone already

	select {
	case <-p.exited:
	case <-time.After(stopTimeout):
	}

	// Children that are still dying would run on the next server's core.
	for deadline := time.Now().Add(stopTimeout); len(p.members()) > 0 && time.Now().Before(deadline); {
		_ = syscall.Kill(-p.id, syscall.SIGKILL)

		time.Sleep(pollInterval)
	}
}

// members lists the live processes of the server's group.
func (p *process) members() []int {
	const stateField, groupField = 0, 2 // after the name

	var members []int

	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		status, _ := os.ReadFile(path)
		fields := bytes.Fields(status[bytes.LastIndexByte(status, ')')+1:])

		if len(fields) > groupField && string(fields[groupField]) == strconv.Itoa(p.id) && string(fields[stateField]) != "Z" {
			id, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			members = append(members, id)
		}
	}

	return members
}

// usageOf adds up the CPU time and the reads of processes.
func usageOf(members []int) usage {
	// The id of a process's CPU clock is derived from its pid: see clock_getcpuclockid(3).
	const clockShift, scheduledTime = 3, 2

	var total usage

	for _, id := range members {
		var clock unix.Timespec
		if unix.ClockGettime(int32(^id<<clockShift|scheduledTime), &clock) == nil {
			total.processor += time.Duration(clock.Nano())
		}

		counters, _ := os.ReadFile(fmt.Sprintf("/proc/%d/io", id))
		total.diskRead += measure.Field(counters, "read_bytes")
	}

	return total
}

func (p *process) logTail() []byte {
	output, _ := os.ReadFile(p.log)

	return bytes.TrimSpace(output[max(0, len(output)-logTailSize):])
}
