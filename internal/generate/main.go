// Command generate writes man/ and completions/ from the command tree and the
// tables of settings, counters and rule variables. It owns those two folders, and
// removes any other file in them. Run it as "make generate".
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"mse/cmd"
)

var completionFiles = map[string]string{"bash": "mse.bash", "zsh": "_mse", "fish": "mse.fish"}

func main() {
	check := flag.Bool("check", false, "write nothing, and fail if a file is stale")
	flag.Parse()

	if err := run(*check); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(check bool) error {
	files, err := generate()
	if err != nil {
		return err
	}

	var failures []error

	for _, path := range stalePaths(files) {
		content, wanted := files[path]

		switch {
		case check:
			failures = append(failures, fmt.Errorf("%s is stale; run `make generate`", path))
		case wanted:
			failures = append(failures, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644))
		default:
			failures = append(failures, os.Remove(path))
		}
	}

	return errors.Join(failures...)
}

// generate returns the content of every file, by its path.
func generate() (map[string][]byte, error) {
	files := map[string][]byte{}

	for _, page := range append(commandPages(cmd.Tree()), settingsPage(), rulesPage(), vclPage(), countersPage()) {
		files[filepath.Join("man", page.fileName)] = page.Bytes()
	}

	for shell, name := range completionFiles {
		var script bytes.Buffer

		root := cmd.Tree()
		root.SetOut(&script)
		root.SetArgs([]string{"completion", shell})

		if err := root.Execute(); err != nil {
			return nil, err
		}

		files[filepath.Join("completions", name)] = script.Bytes()
	}

	return files, nil
}

// stalePaths lists the files that are missing, differ, or are no longer generated.
func stalePaths(files map[string][]byte) []string {
	pages, _ := filepath.Glob("man/*")
	scripts, _ := filepath.Glob("completions/*")

	paths := slices.Concat(pages, scripts, slices.Collect(maps.Keys(files)))
	slices.Sort(paths)

	return slices.DeleteFunc(slices.Compact(paths), func(path string) bool {
		content, err := os.ReadFile(path)

		return err == nil && files[path] != nil && bytes.Equal(content, files[path])
	})
}
