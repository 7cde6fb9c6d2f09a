package directors

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// maxMembers bounds a director to which requests add members.
const maxMembers = 1024

// The signatures of add_backend.
const (
	unweighted = "VOID add_backend(BACKEND backend)"
	weighted   = "VOID add_backend(BACKEND backend, REAL weight = 1)"
)

// changes orders the changes to all directors, since the search for a cycle looks at several.
var changes sync.Mutex

// director is a task.Backend that stands for one of its members. Requests read the members without a lock.
type director struct {
	name    string
	choose  func([]member) task.Backend
	members atomic.Pointer[[]member]
}

type member struct {
	task.Backend
	weight float64
	ident  string // its name on the ring of a shard director
}

func newDirector(name string, choose func([]member) task.Backend) *director {
	d := &director{name: name, choose: choose}
	d.members.Store(new([]member))

	return d
}

func (d *director) Name() string { return d.name }

func (d *director) Healthy() bool { return slices.ContainsFunc(d.current(), member.Healthy) }

func (d *director) Resolve() *task.Server {
	if chosen := d.choose(d.current()); chosen != nil {
		return chosen.Resolve()
	}

	return nil
}

func (d *director) current() []member {
	return *d.members.Load()
}

// servers returns the names of the servers among the members, and among the members of nested directors.
func (d *director) servers() []string {
	var names []string

	for _, m := range d.current() {
		if nested, isDirector := m.Backend.(*director); isDirector {
			names = append(names, nested.servers()...)
		} else {
			names = append(names, m.Name())
		}
	}

	return names
}

func (d *director) add(added member) error {
	changes.Lock()
	defer changes.Unlock()

	switch {
	case added.Backend == nil:
		return errors.New("none cannot be a member of a director")
	case leadsTo(added.Backend, d):
		return fmt.Errorf("the director %s would be a member of itself", d.name)
	case len(d.current()) == maxMembers:
		return fmt.Errorf("a director may have at most %d members", maxMembers)
	}

	d.members.Store(new(append(slices.Clone(d.current()), added)))

	return nil
}

// remove reports whether there was such a member.
func (d *director) remove(unwanted func(member) bool) bool {
	changes.Lock()
	defer changes.Unlock()

	before := d.current()
	d.members.Store(new(slices.DeleteFunc(slices.Clone(before), unwanted)))

	return len(d.current()) < len(before)
}

func leadsTo(from task.Backend, goal *director) bool {
	group, isDirector := from.(*director)

	return isDirector && (group == goal || slices.ContainsFunc(group.current(), func(m member) bool { return leadsTo(m.Backend, goal) }))
}

// object returns the director as VCL sees it: with those methods, and with remove_backend.
func (d *director) object(signature, meaning string, methods ...lang.Function) lang.Object {
	remove := lang.Function{
		Signature: "VOID remove_backend(BACKEND backend)",
		Meaning:   "Removes a member.",
		Bind: func(call *lang.Call) lang.Expr {
			backend := call.Arg("backend").Backend

			return lang.Expr{Do: func(t *task.Task) {
				unwanted := backend(t)
				d.remove(func(m member) bool { return m.Backend == unwanted })
			}}
		},
	}

	return lang.Object{Constructor: d.constructor(signature, meaning), Methods: append(methods, remove)}
}

func (d *director) constructor(signature, meaning string) lang.Function {
	return lang.Function{Signature: signature, Meaning: meaning, Bind: func(call *lang.Call) lang.Expr {
		call.Directors[d.name] = d.servers

		return lang.Expr{Do: func(*task.Task) { call.Backends[d.name] = d }}
	}}
}

func (d *director) adder(signature string) lang.Function {
	return lang.Function{Signature: signature, Meaning: "Adds a member.", Bind: func(call *lang.Call) lang.Expr {
		backend, weight := call.Arg("backend").Backend, call.Arg("weight")
		if !weight.Given() {
			weight = lang.RealConstant(1)
		}

		return lang.Expr{Do: func(t *task.Task) { t.Fail(d.add(member{Backend: backend(t), weight: weight.Real(t)})) }}
	}}
}

func (d *director) itself() lang.Function {
	return lang.Function{
		Signature: "BACKEND backend()",
		Meaning:   "The director, which chooses a member when a fetch begins.",
		Bind:      func(*lang.Call) lang.Expr { return lang.BackendConstant(d) },
	}
}
