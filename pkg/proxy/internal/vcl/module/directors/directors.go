// Package directors is the module that spreads requests over backends.
package directors

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"sync/atomic"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module.
var Module = lang.Module{
	Name:    "directors",
	Meaning: "Groups of backends. A director skips the members that are sick or drained, and may be a member of another.",
	Classes: []lang.Class{roundRobin, fallback, random, hash, shard},
	Functions: []lang.Function{{
		Signature: "BACKEND lookup(STRING name)",
		Steps:     task.Init | task.Fini,
		Meaning:   "The backend or director with that name, or none.",
		Bind: func(call *lang.Call) lang.Expr {
			name := call.Text("name")
			return lang.Expr{Backend: func(t *task.Task) task.Backend { return call.Backends[name(t)] }}
		},
	}},
}

func roundRobin(name string) lang.Object {
	var turn atomic.Uint64

	d := newDirector(name, func(members []member) task.Backend {
		for range members {
			if next := members[(turn.Add(1)-1)%uint64(len(members))]; next.Healthy() {
				return next.Backend
			}
		}

		return nil
	})

	return d.object("round_robin()", "Takes its members in turn.", d.adder(unweighted), d.itself())
}

func fallback(name string) lang.Object {
	var (
		sticky  atomic.Bool
		current atomic.Int64
	)

	d := newDirector(name, func(members []member) task.Backend {
		first := int(current.Load())

		for step := range members {
			if index := (first + step) % len(members); members[index].Healthy() {
				if sticky.Load() {
					current.Store(int64(index))
				}

				return members[index].Backend
			}
		}

		return nil
	})

	object := d.object("fallback(BOOL sticky = false)",
		"Takes its first healthy member. If sticky, it stays with a member for as long as that is healthy.", d.adder(unweighted), d.itself())

	register := object.Constructor.Bind
	object.Constructor.Bind = func(call *lang.Call) lang.Expr {
		construct, isSticky := register(call).Do, call.Arg("sticky").Bool

		return lang.Expr{Do: func(t *task.Task) {
			construct(t)
			sticky.Store(isSticky(t))
		}}
	}

	return object
}

func random(name string) lang.Object {
	d := newDirector(name, func(members []member) task.Backend { return byWeight(members, rand.Float64()) })

	return d.object("random()", "Takes a member at random, in proportion to its weight.", d.adder(weighted), d.itself())
}

func hash(name string) lang.Object {
	d := newDirector(name, func(members []member) task.Backend { return byWeight(members, 0) })

	choose := lang.Function{
		Signature: "BACKEND backend(STRING key)",
		Meaning:   "The member for a key, or none.",
		Bind: func(call *lang.Call) lang.Expr {
			key := call.Text("key")

			return lang.Expr{Backend: func(t *task.Task) task.Backend {
				return byWeight(d.current(), float64(hashKey(key(t)))/(1<<32))
			}}
		},
	}

	return d.object("hash()", "Takes the same member for the same key, in proportion to its weight.", d.adder(weighted), choose)
}

// hashKey is the hash that Varnish's directors use, so that both choose alike in one cluster.
func hashKey(key string) uint32 {
	sum := sha256.Sum256(message.Bytes(key))

	return binary.LittleEndian.Uint32(sum[sha256.Size-4:])
}

// byWeight lays the healthy members end to end, and returns the one at a place from 0 up to 1.
func byWeight(members []member, place float64) (chosen task.Backend) {
	total := 0.0

	for _, m := range members {
		if m.Healthy() {
			total += m.weight
		}
	}

	place *= total

	for _, m := range members {
		if place >= 0 && m.weight > 0 && m.Healthy() {
			chosen, place = m.Backend, place-m.weight
		}
	}

	return chosen
}
