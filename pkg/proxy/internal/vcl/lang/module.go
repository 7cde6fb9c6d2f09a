package lang

import (
	"log/slog"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/vcl/acl"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is what an import brings in.
type Module struct {
	Name      string
	Meaning   string
	Functions []Function
	Classes   []Class
}

// Function is a function of a module, a method or a constructor.
type Function struct {
	// Signature is both what the compiler checks calls against and what the manual shows:
	//
	//	INT name(STRING a, BOOL b = false, [REAL c], ENUM {X|Y} d = X)
	//
	// An argument in brackets may be left out, and is then not Given.
	Signature string

	Steps   task.Steps // where it may be called; 0 for anywhere
	Meaning string

	// Bind compiles one call, by setting the closure for the type that the signature returns.
	Bind func(*Call) Expr
}

// Class makes the object of a new statement, when that is compiled. The object's
// functions share its state, so a call needs no lookup.
type Class func(name string) Object

// Object is an instance of a class.
type Object struct {
	Constructor Function
	Methods     []Function
}

// Call is one call of a function, with arguments that have the types of its signature.
type Call struct {
	*Program

	Arguments map[string]Expr
	Version   float64 // of the VCL around the call

	// Warn tells the user, at load, of something that the call does not do. Refuse keeps the program from loading.
	Warn, Refuse func(message string)
}

// Arg returns an argument by its name in the signature.
func (c *Call) Arg(name string) Expr {
	return c.Arguments[name]
}

// Text returns the closure of a STRING or BLOB argument, with unset as empty.
func (c *Call) Text(name string) func(*task.Task) string {
	return c.Arguments[name].Plain()
}

// Engine is what modules ask of the engine.
type Engine interface {
	HasStores(tag string) bool
	HasCategory(path string) bool
	Fingerprint() uint64
}

// Invalidator removes objects. Its methods return once that is durable.
type Invalidator interface {
	Ban(expression string) error
	PurgeKey(key string, mode engine.PurgeMode) (int, error)
	PurgeTags(tags []string, mode engine.PurgeMode) (int, error)
}

// Program is what modules may know of the program that calls them.
type Program struct {
	Env         conf.Env
	Folder      string // of the main file
	Engine      Engine
	Invalidator Invalidator
	Logger      *slog.Logger
	Resolve     acl.Resolver

	Backends map[string]task.Backend
	Default  task.Backend // nil for none

	// Directors has a function for each director, which lists the servers that the director may now choose.
	Directors map[string]func() []string

	// KeepsOriginals makes each task take its snapshots.
	KeepsOriginals bool

	// Starts run when the program goes into service, and Stops when it has been replaced.
	Starts, Stops []func()
}

// PurgeTags purges for a task, and returns the number of objects. A purge that is not durable fails the step.
func (p *Program) PurgeTags(t *task.Task, tags []string, mode engine.PurgeMode) int64 {
	if len(tags) == 0 || !t.MayInvalidate() {
		return 0
	}

	t.WillWait()

	count, err := p.Invalidator.PurgeTags(tags, mode)
	t.Fail(err)

	return int64(count)
}
