// Package vcl is the policy that a VCL program gives. docs/vcl.md describes the language as it is here.
//
// A program passes through the packages below this one:
//
//	syntax     reads the files into a tree
//	compile    checks the tree, and turns it into closures
//	variable   is the table of variables; module has a package for each module
//	lang       has the types and values that those share
//	task       is the state that the closures work on
//
// This package loads a program, and runs its subroutines at the steps of the state machine.
package vcl

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/vcl/acl"
	"mse/pkg/proxy/internal/vcl/compile"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/module/blob"
	"mse/pkg/proxy/internal/vcl/module/cookie"
	"mse/pkg/proxy/internal/vcl/module/core"
	"mse/pkg/proxy/internal/vcl/module/directors"
	"mse/pkg/proxy/internal/vcl/module/file"
	"mse/pkg/proxy/internal/vcl/module/mse"
	"mse/pkg/proxy/internal/vcl/module/purge"
	"mse/pkg/proxy/internal/vcl/module/slicer"
	"mse/pkg/proxy/internal/vcl/module/std"
	"mse/pkg/proxy/internal/vcl/module/xkey"
	"mse/pkg/proxy/internal/vcl/module/ykey"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

var modules = []lang.Module{
	blob.Module, cookie.Module, directors.Module, file.Module, mse.Module, mse.Module4,
	purge.Module, slicer.Module, std.Module, xkey.Module, ykey.Module,
}

//go:embed builtin.vcl
var builtinSource []byte

var builtin = sync.OnceValue(func() *syntax.File {
	parsed, err := syntax.Parse(syntax.NewSource("(built-in VCL)", builtinSource))
	if err != nil {
		panic(err)
	}

	return parsed
})

// Options are what a program needs besides its configuration.
type Options struct {
	// Engine and Invalidator may be nil for a program that is only checked.
	Engine      lang.Engine
	Invalidator lang.Invalidator

	Backends backend.Options

	// Files and Resolve are the machine's own by default.
	Files   syntax.Files
	Resolve acl.Resolver
}

// Program is a loaded program. It is a policy.Policy.
type Program struct {
	// Backends has the program's backends and the configuration's. The caller starts and stops it.
	Backends *backend.Set

	// Warnings tell of what the program does in vain.
	Warnings []string

	shared   lang.Program
	steps    [task.StepCount]compile.Statement
	defaults conf.Caching
}

// Load compiles the configuration's program, and runs vcl_init. It starts nothing, so a program that is not wanted needs no Stop.
func Load(config *conf.Config, options Options) (*Program, error) {
	p, err := build(config, options)
	if err != nil {
		return nil, err
	}

	if err := p.runAlone(task.Init); err != nil {
		return nil, fmt.Errorf("%w (in vcl_init)", err)
	}

	return p, nil
}

func build(config *conf.Config, options Options) (*Program, error) {
	options.fillDefaults()

	parsed, err := syntax.Load(options.Files, config.Serve.VCL)
	if err != nil && parsed != nil {
		return nil, errors.Join(compile.CheckImports(parsed, modules), err)
	} else if err != nil {
		return nil, err
	}

	p := &Program{defaults: config.Serve.Caching, shared: lang.Program{
		Env:         config.Env,
		Folder:      filepath.Dir(config.Serve.VCL),
		Engine:      options.Engine,
		Invalidator: options.Invalidator,
		Logger:      options.Backends.Logger,
		Resolve:     options.Resolve,
		Directors:   map[string]func() []string{},
	}}

	compiled, err := compile.Compile(compile.Input{
		File:              parsed,
		Builtin:           builtin(),
		Modules:           modules,
		Globals:           core.Functions,
		Configured:        config.Backends,
		ConfiguredDefault: config.DefaultBackendID(),
		Health:            func(id string) bool { return p.Backends.IsHealthy(id) },
	}, &p.shared)
	if err != nil {
		return nil, err
	}

	p.steps, p.Warnings = compiled.Steps, compiled.Warnings
	p.Backends, err = backend.NewSet(config, options.Backends, compiled.Backends...)

	return p, err
}

func (o *Options) fillDefaults() {
	if o.Engine == nil {
		o.Engine = noEngine{}
	}

	if o.Files == nil {
		o.Files = syntax.Disk{}
	}

	if o.Resolve == nil {
		o.Resolve = resolve
	}

	if o.Backends.Logger == nil {
		o.Backends.Logger = slog.New(slog.DiscardHandler)
	}
}

// noEngine stands in while a program is only checked.
type noEngine struct{}

func (noEngine) HasStores(string) bool   { return false }
func (noEngine) HasCategory(string) bool { return false }
func (noEngine) Fingerprint() uint64     { return 0 }

func resolve(host string) []netip.Addr {
	const timeout = 5 * time.Second

	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()

	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for i := range addresses {
		addresses[i] = addresses[i].Unmap()
	}

	return addresses
}

// Start begins the background work of the program's objects.
func (p *Program) Start() {
	for _, start := range p.shared.Starts {
		start()
	}
}

// Stop runs vcl_fini, and ends that work. Requests that have begun may still finish.
func (p *Program) Stop() {
	if err := p.runAlone(task.Fini); err != nil {
		p.shared.Logger.Error("vcl_fini failed", "error", err)
	}

	for _, stop := range p.shared.Stops {
		stop()
	}
}

// Directors returns the names of the backends that each director may now choose.
func (p *Program) Directors() map[string][]string {
	directors := map[string][]string{}
	for name, servers := range p.shared.Directors {
		directors[name] = servers()
	}

	return directors
}

// runAlone runs a step that has no request.
func (p *Program) runAlone(step task.Steps) error {
	client := new(policy.Client)
	client.Reset(new(message.Request))

	t := task.Of(client)
	p.run(t, step, nil)

	return t.Fault()
}

func (p *Program) run(t *task.Task, step task.Steps, fetch *policy.Fetch) task.Action {
	t.Enter(step, fetch)

	return p.steps[step.Index()](t)
}
