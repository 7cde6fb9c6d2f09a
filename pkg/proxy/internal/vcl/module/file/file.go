// Package file is the module that keeps files in memory and follows their changes. Its readers are those of package files.
package file

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module.
var Module = lang.Module{
	Name: "file",
	Meaning: "Files that are kept in memory and checked for changes in the background. A request sees one version of each file. " +
		"After a check has failed, each use of the content is a failure, until a check succeeds. A file that is deleted keeps its content.",
	Classes: []lang.Class{newReader},
	Functions: []lang.Function{{
		Signature: "STRING version()",
		Meaning:   "The name of this implementation.",
		Bind:      func(*lang.Call) lang.Expr { return lang.TextConstant("mse") },
	}},
}

var unmade = &files.Version{Err: errors.New("vcl_init did not make this reader")}

type reader struct {
	name   string
	source *files.Reader // nil until vcl_init has made it
}

func newReader(name string) lang.Object {
	r := &reader{name: name}
	content := lang.Text(func(t *task.Task) string { return r.usable(t).Content })

	return lang.Object{
		Constructor: lang.Function{
			Signature: "reader(STRING name, [STRING path], DURATION ttl = 120s, BOOL log_checks = false, BYTES max_size = 16MB)",
			Meaning: "Reads a file, and checks it after each ttl; 0s for never. A relative name is looked for in the folders of path, " +
				"which are parted by colons. By default those are the program's folder and then Varnish's.",
			Bind: r.bindConstructor,
		},
		Methods: []lang.Function{
			method("STRING get()", "The content.", content),
			method("BLOB blob()", "The content, as a blob.", content),
			method("BYTES size()", "The size of the content.", lang.Expr{Int: func(t *task.Task) int64 { return int64(len(r.usable(t).Content)) }}),
			method("TIME mtime()", "When the content was last changed.", lang.Expr{Real: r.modified}),
			method("BOOL error()", "Whether the last check failed.", lang.Expr{Bool: func(t *task.Task) bool { return r.version(t).Err != nil }}),
			method("STRING errmsg()", `Why the last check failed, or "No error".`, lang.Text(r.message)),
			method("BOOL deleted()", "Whether the last check found the file deleted.", lang.Expr{Bool: func(t *task.Task) bool { return r.version(t).Deleted }}),
			method("DURATION next_check()", "The time until the next check.", lang.Expr{Real: r.nextCheck}),
			{
				Signature: "VOID synth()",
				Steps:     task.Synth | task.BackendError,
				Meaning:   "Adds the content to the body of the response that is made up.",
				Bind: func(*lang.Call) lang.Expr {
					return lang.Expr{Do: func(t *task.Task) { t.AddToBody(r.usable(t).Content) }}
				},
			},
		},
	}
}

func method(signature, meaning string, value lang.Expr) lang.Function {
	return lang.Function{Signature: signature, Meaning: meaning, Bind: func(*lang.Call) lang.Expr { return value }}
}

func (r *reader) bindConstructor(call *lang.Call) lang.Expr {
	return lang.Expr{Do: func(t *task.Task) {
		settings := conf.File{
			ID:        r.name,
			Name:      call.Text("name")(t),
			Path:      slices.Concat([]string{call.Folder}, syntax.SystemFolders),
			TTL:       lang.ToDuration(call.Arg("ttl").Real(t)),
			LogChecks: call.Arg("log_checks").Bool(t),
			MaxSize:   call.Arg("max_size").Int(t),
		}

		if call.Arg("path").Given() {
			settings.Path = strings.Split(call.Text("path")(t), ":")
		}

		for i, folder := range settings.Path {
			if !filepath.IsAbs(folder) {
				settings.Path[i] = filepath.Join(call.Folder, folder)
			}
		}

		if settings.Name == "" || settings.TTL < 0 || settings.MaxSize <= 0 {
			t.Failf("a reader needs a name, a ttl that is not negative, and a max_size above 0B")
			return
		}

		set, err := files.Load([]conf.File{settings}, nil, call.Logger)
		if err != nil {
			t.Failf("the reader %s cannot read its file: %s", r.name, strings.TrimPrefix(err.Error(), "name: "))
			return
		}

		r.source = set.Get(r.name)
		call.Starts, call.Stops = append(call.Starts, set.Start), append(call.Stops, set.Stop)
	}}
}

func (r *reader) version(t *task.Task) *files.Version {
	if r.source == nil {
		return unmade
	}

	return t.Client.Files.Version(r.source)
}

func (r *reader) usable(t *task.Task) *files.Version {
	version := r.version(t)
	t.Fail(version.Err)

	return version
}

func (r *reader) modified(t *task.Task) float64 {
	if version := r.usable(t); version.Err == nil {
		return lang.Seconds(version.Modified())
	}

	return 0
}

func (r *reader) message(t *task.Task) string {
	if err := r.version(t).Err; err != nil {
		return err.Error()
	}

	return "No error"
}

func (r *reader) nextCheck(t *task.Task) float64 {
	return max(0, time.Until(r.version(t).NextCheck)).Seconds()
}
