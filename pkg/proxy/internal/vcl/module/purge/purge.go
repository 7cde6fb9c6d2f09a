// Package purge is the module that purges the object of the request at hand.
package purge

import (
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module.
var Module = lang.Module{
	Name:    "purge",
	Meaning: "Purges all variants of the request's object. Each function returns their number, once that is durable.",
	Functions: []lang.Function{
		{
			Signature: "INT hard()",
			Steps:     task.Hit | task.Miss,
			Meaning:   "Removes them.",
			Bind: func(call *lang.Call) lang.Expr {
				return lang.Expr{Int: func(t *task.Task) int64 { return purge(call.Program, t, engine.Hard) }}
			},
		},
		{
			Signature: "INT soft([DURATION ttl], [DURATION grace], [DURATION keep])",
			Steps:     task.Hit | task.Miss,
			Meaning:   "Makes them expire now, with the grace and keep that they have. With a grace of 0s it removes them. Other lifetimes cannot be set.",
			Bind:      bindSoft,
		},
	},
}

func bindSoft(call *lang.Call) lang.Expr {
	ttl, grace, keep := call.Arg("ttl"), call.Arg("grace"), call.Arg("keep")

	for _, lifetime := range []lang.Expr{ttl, grace, keep} {
		if lifetime.Given() && (!lifetime.Constant || lifetime.Real(nil) > 0) {
			call.Warn("objects expire at once and keep their own grace and keep, unless the grace is 0s, which removes them")
		}
	}

	return lang.Expr{Int: func(t *task.Task) int64 {
		if grace.Given() && grace.Real(t) == 0 {
			return purge(call.Program, t, engine.Hard)
		}

		return purge(call.Program, t, engine.Soft)
	}}
}

func purge(program *lang.Program, t *task.Task, mode engine.PurgeMode) int64 {
	if !t.MayInvalidate() {
		return 0
	}

	t.WillWait()

	count, err := program.Invalidator.PurgeKey(string(t.Client.LookupKey), mode)
	t.Fail(err)

	return int64(count)
}
