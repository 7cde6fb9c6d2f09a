package scripttest

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

var signals = map[string]syscall.Signal{
	"TERM": syscall.SIGTERM, "INT": syscall.SIGINT, "HUP": syscall.SIGHUP,
	"USR1": syscall.SIGUSR1, "STOP": syscall.SIGSTOP, "CONT": syscall.SIGCONT,
}

// server is an "mse serve" that a script starts, perhaps several times.
type server struct {
	args    []string
	logFile string

	process    *os.Process           // nil once its exit has been seen
	exited     chan *os.ProcessState // gets its exit; nil if the code is not known
	ready      chan struct{}         // gets each READY=1, as systemd would
	successors chan *os.Process      // gets each MAINPID
}

func serveCommand(s *script, args []string) (string, error) {
	name, verb, args := s.verb(args, "MSE")

	node := s.servers[name]
	if node == nil {
		node = &server{logFile: s.MkAbs(name + ".log")}
		s.servers[name] = node
		s.Defer(func() { node.cleanUp(s) })
	}

	switch verb {
	case "start", "run":
		address := s.address(name + "_ADDR")
		s.Setenv(name, "http://"+address)

		node.args = args
		if verb == "start" {
			node.args = slices.Concat([]string{"--listen", address}, args)
		}

		return "", node.start(s)
	case "restart":
		if node.process != nil {
			s.Check(node.end(syscall.SIGTERM, 0))
		}

		return "", node.start(s)
	case "log":
		s.usage(len(args) == 1, "serve log REGEXP")

		return "", node.awaitLog(s.regexp(args[0]))
	}

	s.usage(node.process != nil, "serve "+verb+", while the server runs")

	if verb == "follow" {
		s.usage(len(args) == 1 && s.servers[args[0]] == nil, "serve follow NEW_NAME")

		previous, err := node.follow()
		if err == nil {
			s.servers[args[0]] = previous
			s.Defer(previous.kill)
		}

		return "", err
	}

	return "", node.control(s, verb, args)
}

func (n *server) control(s *script, verb string, args []string) error {
	const killed = -1

	switch verb {
	case "stop":
		return n.end(syscall.SIGTERM, 0)
	case "kill":
		return n.end(syscall.SIGKILL, killed)
	case "hup":
		for len(n.ready) > 0 {
			<-n.ready
		}

		return errors.Join(n.process.Signal(syscall.SIGHUP), n.awaitReady())
	case "signal":
		s.usage(len(args) == 1 && signals[args[0]] != 0, "serve signal NAME")

		// On a slow machine, the old process of a restart may have ended by itself. "serve wait" checks how.
		if err := n.process.Signal(signals[args[0]]); args[0] != "TERM" || !errors.Is(err, os.ErrProcessDone) {
			return err
		}

		return nil
	}

	s.usage(verb == "wait" && len(args) == 1, "serve start|run|stop|kill|hup|signal|wait|restart|follow|log")

	code, err := strconv.Atoi(args[0])
	s.Check(err)

	return n.awaitExit(code)
}

func (n *server) start(s *script) error {
	s.usage(n.process == nil, "serve start, while the server is stopped")

	output, err := os.Create(n.logFile)
	s.Check(err)

	defer output.Close()

	binaries, _, _ := strings.Cut(s.setup.Getenv("PATH"), string(os.PathListSeparator))

	process := exec.Command(cmp.Or(s.Getenv("MSE_BINARY"), filepath.Join(binaries, "mse")), slices.Concat([]string{"serve"}, n.args)...)
	process.Dir = s.MkAbs(".")
	process.Env = append(s.environment(), "NOTIFY_SOCKET="+n.listenForReady(s))
	process.Stdout, process.Stderr = output, output
	s.Check(process.Start())

	exited := make(chan *os.ProcessState, 1)
	n.process, n.exited = process.Process, exited

	go func() {
		process.Wait()
		exited <- process.ProcessState
	}()

	return n.awaitReady()
}

// environment returns the script's current values of the variables that affect a server.
func (s *script) environment() []string {
	environment := slices.Clone(s.setup.Vars)

	for _, name := range []string{"MSE_CONFIG", "SSL_CERT_FILE", "GOMAXPROCS", "TZ"} {
		if value := s.Getenv(name); value != "" {
			environment = append(environment, name+"="+value)
		}
	}

	return environment
}

// listenForReady acts as the service manager. Its socket lies outside the script's folder, whose
// path may be too long for a socket.
func (n *server) listenForReady(s *script) (socket string) {
	const backlog = 64

	folder, err := os.MkdirTemp("", "mse")
	s.Check(err)
	s.Defer(func() { os.RemoveAll(folder) })

	socket = filepath.Join(folder, "notify")
	listener, err := net.ListenPacket("unixgram", socket)
	s.Check(err)
	s.Defer(func() { listener.Close() })

	ready, successors := make(chan struct{}, backlog), make(chan *os.Process, backlog)
	n.ready, n.successors = ready, successors

	// A script may end before it has followed a restart.
	s.Defer(func() {
		for len(successors) > 0 {
			(<-successors).Kill()
		}
	})

	go func() {
		for message := make([]byte, 256); ; {
			length, _, err := listener.ReadFrom(message)
			if err != nil {
				return
			}

			if string(message[:length]) == "READY=1" && len(ready) < backlog {
				ready <- struct{}{}
			}

			if pid, err := strconv.Atoi(strings.TrimPrefix(string(message[:length]), "MAINPID=")); err == nil {
				next, _ := os.FindProcess(pid) // it never fails on Unix
				successors <- next
			}
		}
	}()

	return socket
}

func (n *server) awaitReady() error {
	select {
	case <-n.ready:
		return nil
	case state := <-n.exited:
		n.process = nil

		return fmt.Errorf("the server ended with %v", state)
	case <-time.After(waitLimit):
		return errors.New("the server did not report that it is ready")
	}
}

func (n *server) end(signal syscall.Signal, code int) error {
	return errors.Join(n.process.Signal(signal), n.awaitExit(code))
}

func (n *server) awaitExit(code int) error {
	var state *os.ProcessState

	select {
	case state = <-n.exited:
	case <-time.After(waitLimit):
		return errors.New("the server did not exit")
	}

	n.process = nil

	switch {
	case state != nil && state.ExitCode() != code:
		return fmt.Errorf("the server ended with %v, not %d", state, code)
	case strings.Contains(n.output(), "WARNING: DATA RACE"):
		return errors.New("the server has a data race")
	}

	return nil
}

func (n *server) output() string {
	output, _ := os.ReadFile(n.logFile)

	return string(output)
}

func (n *server) awaitLog(pattern *regexp.Regexp) error {
	return eventually(func() error {
		if !pattern.MatchString(n.output()) {
			return fmt.Errorf("the server's output does not match %s", pattern)
		}

		return nil
	})
}

func (n *server) kill() {
	if n.process != nil {
		n.process.Kill()
	}
}

func (n *server) cleanUp(s *script) {
	s.Logf("[%s]\n%s", filepath.Base(n.logFile), n.output())

	if n.process != nil {
		if err := n.control(s, "kill", nil); err != nil {
			s.setup.T().(interface{ Errorf(string, ...any) }).Errorf("%v\n%s", err, n.output())
		}
	}
}
