package cmd

import (
	"os"
	"slices"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/engine/inspect"
	"mse/pkg/proxy"
)

// loadBooks reads what an offline tool is to work on. Its arguments are IDs in the
// configuration, or the paths of books in place of one. It returns the IDs.
func (app *application) loadBooks(args []string) (*conf.Config, []string, error) {
	if !app.namesPaths(args) {
		config, err := app.loadConfig()

		return config, args, err
	}

	if app.configFile != "" || app.dataFolder != "" {
		return nil, nil, usageErrorf("give the path of a book or a configuration, not both")
	}

	config := &conf.Config{Env: conf.DefaultEnv()}

	for _, path := range args {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return nil, nil, usageErrorf("%s is a folder; give a book's path, or --data %s", path, shellWord(path))
		}

		env, elsewhere, err := inspect.EnvOf(path)
		if err != nil {
			return nil, nil, err
		}

		if len(elsewhere) > 0 {
			app.notef("%s: its stores %s are not in its folder, so their payload is out of reach; name the configuration with -c to read them",
				path, strings.Join(elsewhere, ", "))
		}

		config.Env.Books = append(config.Env.Books, env.Books...)
	}

	return config, nil, nil
}

// namesPaths tells paths from IDs. A word without a slash is a path only if it is
// a file, and there is no configuration in which it could be an ID.
func (app *application) namesPaths(args []string) bool {
	if slices.ContainsFunc(args, func(arg string) bool { return strings.ContainsRune(arg, os.PathSeparator) }) {
		return true
	}

	if len(args) == 0 || app.configFile != "" || app.dataFolder != "" {
		return false
	}

	if config, err := app.readConfig(); err == nil && len(config.Env.StoresMatching(args[0])) > 0 {
		return false
	}

	_, err := os.Stat(args[0])

	return err == nil
}

// newInspector is loadBooks for a command that only reads.
func (app *application) newInspector(args []string) (inspect.Inspector, *conf.Config, error) {
	config, ids, err := app.loadBooks(args)
	if err != nil {
		return inspect.Inspector{}, nil, err
	}

	return inspect.Inspector{Env: config.Env, IDs: ids, CompileBan: proxy.CompileBan}, config, nil
}

func (app *application) warnInUse(books []string) {
	for _, book := range books {
		app.warnf("book %s is in use by a running server; what changes meanwhile may be missed", book)
	}
}
