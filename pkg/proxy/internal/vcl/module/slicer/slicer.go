// Package slicer is the module by which Varnish Enterprise turns slices on. Here they are the default.
package slicer

import (
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module.
var Module = lang.Module{
	Name:    "slicer",
	Meaning: "Large objects are stored in slices wherever the origin allows it, whether or not this module is used.",
	Functions: []lang.Function{
		{
			Signature: "BOOL enable([BYTES size])",
			Steps:     task.BackendFetch | task.BackendResponse,
			Meaning:   "Returns true. The size of a slice is the setting slice_size.",
			Bind: func(call *lang.Call) lang.Expr {
				if call.Arg("size").Given() {
					call.Warn("the size has no effect; set serve.slice_size")
				}

				return lang.BoolConstant(true)
			},
		},
		{
			Signature: "BOOL failed()",
			Steps:     task.BackendError,
			Meaning:   "Returns false: an object that cannot be sliced is stored whole.",
			Bind:      func(*lang.Call) lang.Expr { return lang.BoolConstant(false) },
		},
	},
}
