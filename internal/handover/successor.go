package handover

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"mse/internal/sockets"
)

// exitPatience bounds the wait for a process to end, because a hung drive can keep even a killed one.
const exitPatience = 2 * time.Second

// Successor is the next process, as the previous one sees it. Start must be followed by Commit or Abort.
//
// After the commit this process never reaps the next one, because that would hide its death from
// the service manager. The manager learns of the death only once this process has ended too.
type Successor struct {
	process *exec.Cmd
	channel net.Conn
	input   *json.Decoder

	exited chan struct{} // nil until a wait for the process has begun
}

// Start runs the program with this process's arguments, environment and streams, and gives it the sockets.
func Start(program Program, listening *sockets.Set) (*Successor, error) {
	bequest, err := listening.Bequeath()
	if err != nil {
		return nil, err
	}
	defer bequest.Close()

	ours, theirs, err := sockets.Pair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()

	process := &exec.Cmd{
		Path: program.path, Args: os.Args, Env: append(os.Environ(), variable+"="+version),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		ExtraFiles: append([]*os.File{theirs}, bequest.Files...),
	}

	if err := process.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("the new process cannot be started: %w", err), ours.Close())
	}

	s := &Successor{process: process, channel: ours, input: json.NewDecoder(ours)}
	s.send(message{Step: stepSockets, Sockets: bequest.Labels})

	return s, nil
}

// PID returns the ID of the process.
func (s *Successor) PID() int { return s.process.Process.Pid }

// AwaitPrepared returns once the process wants the devices.
func (s *Successor) AwaitPrepared(ctx context.Context) error {
	_, err := s.await(ctx, stepPrepared)

	return err
}

// Released tells the process that the devices are free, and returns once it is ready to serve.
func (s *Successor) Released(ctx context.Context, state State) (Report, error) {
	s.send(message{Step: stepReleased, State: state})

	ready, err := s.await(ctx, stepReady)

	return ready.Report, err
}

// Commit lets the process serve. There is no way back unless it fails.
func (s *Successor) Commit() error {
	if json.NewEncoder(s.channel).Encode(message{Step: stepCommitted}) != nil {
		return s.howItEnded()
	}

	s.channel.Close()

	return nil
}

// Signal sends the process a signal.
func (s *Successor) Signal(signal os.Signal) error { return s.process.Process.Signal(signal) }

// Abort kills the process, and waits for its end. The books survive that as they survive any crash.
func (s *Successor) Abort() {
	s.channel.Close()
	_ = s.process.Process.Kill() // it may have ended already

	s.awaitExit()
}

// send ignores an error, since the next await finds out why the process does not listen.
func (s *Successor) send(sent message) {
	_ = json.NewEncoder(s.channel).Encode(sent)
}

func (s *Successor) await(ctx context.Context, wanted step) (message, error) {
	defer context.AfterFunc(ctx, func() { _ = s.channel.SetReadDeadline(time.Now()) })()

	for {
		var received message

		err := s.channel.SetReadDeadline(time.Now().Add(silenceLimit))
		if err == nil && ctx.Err() == nil {
			err = s.input.Decode(&received)
		}

		switch {
		case ctx.Err() != nil:
			return received, context.Cause(ctx)
		case errors.Is(err, os.ErrDeadlineExceeded):
			return received, fmt.Errorf("the new process, %s, gave no sign of life for %v", s.process.Path, silenceLimit)
		case err != nil:
			return received, s.howItEnded()
		case received.Step == stepFailed:
			return received, fmt.Errorf("the new process cannot start: %s", received.Error)
		case received.Step == wanted:
			return received, nil
		}
	}
}

// howItEnded describes a process that has hung up without giving a reason.
func (s *Successor) howItEnded() error {
	if !s.awaitExit() {
		return fmt.Errorf("the new process, %s, does not take part in the handover", s.process.Path)
	}

	return fmt.Errorf("the new process, %s, ended before it served (%v); the server's log has its output", s.process.Path, s.process.ProcessState)
}

func (s *Successor) awaitExit() (ended bool) {
	if s.exited == nil {
		s.exited = make(chan struct{})

		go func() {
			_ = s.process.Wait() // ProcessState has the outcome
			close(s.exited)
		}()
	}

	select {
	case <-s.exited:
		return true
	case <-time.After(exitPatience):
		return false
	}
}
