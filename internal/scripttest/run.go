package scripttest

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// waitLimit bounds every wait. It is long because the machine may be loaded.
const (
	waitLimit    = 30 * time.Second
	pollInterval = 20 * time.Millisecond
)

// sharedFolder may hold other people's test files, beside the source.
const sharedFolder = "../shared"

var raceBinary = flag.Bool("race-binary", raceEnabled, "build the mse of the scripts with the race detector")

// command is one of the commands that doc.go describes. What it returns becomes stdout.
type command func(s *script, args []string) (string, error)

func commands() map[string]command {
	return map[string]command{
		"origin":   originCommand,
		"serve":    serveCommand,
		"http":     httpCommand,
		"raw":      rawCommand,
		"conn":     connCommand,
		"exits":    exitsCommand,
		"retry":    retryCommand,
		"json":     jsonCommand,
		"capture":  captureCommand,
		"expand":   expandCommand,
		"port":     portCommand,
		"generate": generateCommand,
		"flip":     flipCommand,
		"sleep":    sleepCommand,
	}
}

// script is the state of one running script.
type script struct {
	*testscript.TestScript
	setup      *testscript.Env
	origins    map[string]*origin
	servers    map[string]*server
	conns      map[string]*heldConn
	background backgroundRequests
}

type scriptKey struct{}

// Run builds the main package in the current folder, and runs the scripts of a folder.
func Run(t *testing.T, folder string) {
	binaries := build(t)

	source, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}

	params := testscript.Params{
		Dir:                 folder,
		RequireExplicitExec: true,
		RequireUniqueNames:  true,
		Cmds:                map[string]func(*testscript.TestScript, bool, []string){},
		Setup:               func(env *testscript.Env) error { return setUp(env, binaries, source) },
		Condition:           condition,
	}

	for name, run := range commands() {
		params.Cmds[name] = run.adapt
	}

	testscript.Run(t, params)
}

func build(t *testing.T) (folder string) {
	folder = t.TempDir()

	compiler := exec.Command("go", "build", "-buildvcs=false", "-o", filepath.Join(folder, "mse"))
	if *raceBinary {
		compiler.Args = append(compiler.Args, "-race")
	} else {
		compiler.Env = append(os.Environ(), "CGO_ENABLED=0")
	}

	if output, err := compiler.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}

	for _, name := range []string{"mkfs.mse4", "mkfs.mse", "fsck.mse"} {
		if err := os.Symlink("mse", filepath.Join(folder, name)); err != nil {
			t.Fatal(err)
		}
	}

	return folder
}

func setUp(env *testscript.Env, binaries, source string) error {
	address, release, err := reserveAddress()
	if err != nil {
		return err
	}

	env.Defer(release)
	env.Setenv("PATH", binaries+string(os.PathListSeparator)+env.Getenv("PATH"))
	env.Setenv("GORACE", "atexit_sleep_ms=0")
	env.Setenv("SOURCE", source)
	env.Setenv("SHARED", filepath.Join(source, sharedFolder))
	env.Setenv("MSE_ADDR", address)
	env.Setenv("MSE", "http://"+address)
	env.Values[scriptKey{}] = &script{setup: env, origins: map[string]*origin{}, servers: map[string]*server{}, conns: map[string]*heldConn{}}

	return nil
}

func condition(name string) (bool, error) {
	switch name {
	case "root":
		return os.Geteuid() == 0, nil
	case "race":
		return *raceBinary, nil
	case "shared":
		_, err := os.Stat(sharedFolder)

		return err == nil, nil
	}

	return false, fmt.Errorf("unknown condition %q", name)
}

func (run command) adapt(ts *testscript.TestScript, negated bool, args []string) {
	s := ts.Value(scriptKey{}).(*script)
	s.TestScript = ts

	output, err := run(s, args)
	if output != "" {
		fmt.Fprint(ts.Stdout(), output)
	}

	switch {
	case err != nil && negated:
		ts.Logf("[%v]", err)
	case err != nil:
		ts.Fatalf("%v", err)
	case negated:
		ts.Fatalf("unexpected success")
	}
}

// eventually repeats a test until it passes or waitLimit has passed.
func eventually(test func() error) error {
	deadline := time.Now().Add(waitLimit)

	for {
		err := test()
		if err == nil {
			return nil
		}

		if time.Now().After(deadline) {
			return errors.Join(fmt.Errorf("still failing after %v", waitLimit), err)
		}

		time.Sleep(pollInterval)
	}
}
