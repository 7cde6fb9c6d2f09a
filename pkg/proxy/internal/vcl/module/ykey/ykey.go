// Package ykey is the module that tags objects, and purges them by tag.
package ykey

import (
	"encoding/hex"
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

const fetched = task.BackendResponse | task.BackendError

// Module is the module.
var Module = lang.Module{
	Name: "ykey",
	Meaning: "Tags objects and purges by tag. The tags are those of xkey and of mse ctl purge. " +
		"Each purge returns the number of objects once that is durable; a soft one makes them expire now.",
	Functions: []lang.Function{
		{Signature: "VOID add_key(STRING key)", Steps: fetched, Meaning: "Adds a tag.", Bind: adder(oneKey)},
		{Signature: `VOID add_keys(STRING keys, STRING sep = ", ")`, Steps: fetched, Meaning: "Adds tags, parted by any character of sep.", Bind: adder(keyList)},
		{Signature: `VOID add_header(HEADER hdr, STRING sep = ", ")`, Steps: fetched, Meaning: "Adds the tags in all lines of a header.", Bind: adder(headerKeys)},
		{Signature: "VOID add_blob(BLOB blob)", Steps: fetched, Meaning: "Adds a blob as a tag.", Bind: adder(blobKey)},
		{Signature: "INT purge(STRING key, BOOL soft = false)", Steps: task.BothSides, Meaning: "Purges by a tag.", Bind: purger(oneKey)},
		{Signature: `INT purge_keys(STRING keys, STRING sep = ", ", BOOL soft = false)`, Steps: task.BothSides, Meaning: "Purges by several tags.", Bind: purger(keyList)},
		{Signature: `INT purge_header(HEADER hdr, STRING sep = ", ", BOOL soft = false)`, Steps: task.BothSides, Meaning: "Purges by the tags in a header.", Bind: purger(headerKeys)},
		{Signature: "INT purge_blob(BLOB blob, BOOL soft = false)", Steps: task.BothSides, Meaning: "Purges by a blob.", Bind: purger(blobKey)},
		{
			Signature: "VOID namespace(STRING namespace)",
			Steps:     task.BothSides,
			Meaning:   "Makes the later calls on this side of the request concern only the tags of a namespace, which are spelled NAMESPACE/TAG.",
			Bind: func(call *lang.Call) lang.Expr {
				name := lang.Line(call.Arg("namespace"))
				return lang.Expr{Do: func(t *task.Task) { t.Locals().Namespace = name(t) }}
			},
		},
		{
			Signature: "VOID namespace_reset()",
			Steps:     task.BothSides,
			Meaning:   "Leaves the namespace.",
			Bind: func(*lang.Call) lang.Expr {
				return lang.Expr{Do: func(t *task.Task) { t.Locals().Namespace = "" }}
			},
		},
	},
}

// source compiles the arguments that name tags.
type source func(*lang.Call) func(*task.Task) []string

func oneKey(call *lang.Call) func(*task.Task) []string {
	key := call.Text("key")

	return func(t *task.Task) []string { return split(key(t), "") }
}

func keyList(call *lang.Call) func(*task.Task) []string {
	keys, separators := call.Text("keys"), call.Text("sep")

	return func(t *task.Task) []string { return split(keys(t), separators(t)) }
}

func headerKeys(call *lang.Call) func(*task.Task) []string {
	header, separators := call.Arg("hdr").Field, call.Text("sep")

	return func(t *task.Task) (tags []string) {
		for _, field := range *header.Header(t) {
			if field.Is(header.Name) {
				tags = append(tags, split(field.Value, separators(t))...)
			}
		}

		return tags
	}
}

func blobKey(call *lang.Call) func(*task.Task) []string {
	blob := call.Text("blob")

	return func(t *task.Task) []string { return split(hex.EncodeToString(message.Bytes(blob(t))), "") }
}

func split(list, separators string) []string {
	return strings.FieldsFunc(list, func(character rune) bool { return strings.ContainsRune(separators, character) })
}

func inNamespace(t *task.Task, tags []string) []string {
	if namespace := t.Locals().Namespace; namespace != "" {
		for i, tag := range tags {
			tags[i] = t.Join(namespace, "/", tag)
		}
	}

	return tags
}

func adder(from source) func(*lang.Call) lang.Expr {
	return func(call *lang.Call) lang.Expr {
		tags := from(call)

		return lang.Expr{Do: func(t *task.Task) {
			t.Fetch.Treatment.Tags = append(t.Fetch.Treatment.Tags, inNamespace(t, tags(t))...)
		}}
	}
}

func purger(from source) func(*lang.Call) lang.Expr {
	return func(call *lang.Call) lang.Expr {
		tags, isSoft := from(call), call.Arg("soft").Bool

		return lang.Expr{Int: func(t *task.Task) int64 {
			mode := engine.Hard
			if isSoft(t) {
				mode = engine.Soft
			}

			return call.PurgeTags(t, inNamespace(t, tags(t)), mode)
		}}
	}
}
