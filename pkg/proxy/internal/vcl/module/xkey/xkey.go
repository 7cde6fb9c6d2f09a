// Package xkey is the module that purges by the tags in a response's xkey header.
package xkey

import (
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module.
var Module = lang.Module{
	Name: "xkey",
	Meaning: "Purges by tag. An object has the tags in its xkey, ykey, Surrogate-Key and Cache-Tag headers, as they are after " +
		"vcl_backend_response. Each function takes tags parted by spaces or commas, and returns the number of objects once that is durable.",
	Functions: []lang.Function{
		{Signature: "INT purge(STRING keys)", Steps: task.BothSides, Meaning: "Removes the objects.", Bind: purger(engine.Hard)},
		{Signature: "INT softpurge(STRING keys)", Steps: task.BothSides, Meaning: "Makes the objects expire now, so that their grace applies.", Bind: purger(engine.Soft)},
	},
}

func purger(mode engine.PurgeMode) func(*lang.Call) lang.Expr {
	return func(call *lang.Call) lang.Expr {
		keys := call.Text("keys")

		return lang.Expr{Int: func(t *task.Task) int64 { return call.PurgeTags(t, message.SplitTags(keys(t)), mode) }}
	}
}
