// Package core has the functions of VCL that need no import.
package core

import (
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// Functions has them all.
var Functions = []lang.Function{
	{
		Signature: "VOID ban(STRING expression)",
		Steps:     task.BothSides,
		Meaning: "Removes the objects that match comparisons joined by &&, and returns once that is durable. " +
			"It can test req.url, req.http.host, obj.status and obj.http.NAME with ==, !=, ~ and !~. A ban that is refused is a failure.",
		Bind: bindBan,
	},
	{
		Signature: "VOID hash_data(STRING part)",
		Steps:     task.Hash,
		Meaning:   "Adds to the cache key.",
		Bind:      bindHashData,
	},
	{
		Signature: "STRING regsub(STRING text, REGEX pattern, STRING replacement)",
		Meaning:   `Replaces the first match. In the replacement, \0 is the match and \1 to \9 are its groups.`,
		Bind:      func(call *lang.Call) lang.Expr { return bindReplace(call, false) },
	},
	{
		Signature: "STRING regsuball(STRING text, REGEX pattern, STRING replacement)",
		Meaning:   "Replaces every match.",
		Bind:      func(call *lang.Call) lang.Expr { return bindReplace(call, true) },
	},
	{
		Signature: "VOID synthetic(STRING text)",
		Steps:     task.Synth | task.BackendError,
		Meaning:   `Adds to the body of the response that is made up. As in Varnish, an unset string adds "(null)".`,
		Bind:      bindSynthetic,
	},
}

func bindHashData(call *lang.Call) lang.Expr {
	part := call.Arg("part").Text

	return lang.Expr{Do: func(t *task.Task) {
		switch text, set := part(t); {
		case !set:
			t.Key = append(t.Key, 0, 0)
		case t.Reserve(len(text)):
			t.Key = append(append(t.Key, text...), 0)
		}
	}}
}

func bindReplace(call *lang.Call, all bool) lang.Expr {
	subject, pattern, replacement := call.Text("text"), call.Arg("pattern").Pattern, call.Text("replacement")

	return lang.Text(func(t *task.Task) string {
		text, with := subject(t), replacement(t)
		result := t.NewBuilder()

		matched, err := pattern.Replace(text, with, all, result.Write)
		if t.Fail(err); !matched {
			return text
		}

		return result.String()
	})
}

func bindSynthetic(call *lang.Call) lang.Expr {
	text := call.Arg("text").Text

	return lang.Expr{Do: func(t *task.Task) {
		if value, set := text(t); set {
			t.AddToBody(value)
		} else {
			t.AddToBody("(null)")
		}
	}}
}
