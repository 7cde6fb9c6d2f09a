package cmd

import (
	"context"
	"os"
	"slices"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/engine/inspect"
	"mse/pkg/proxy"
)

// loadBooks returns the configuration that an offline tool works on, and the IDs of the devices to
// work on. The arguments are either IDs in the configuration, or paths of books. For paths it
// builds a configuration that holds just those books.
func (app *application) loadBooks(args []string) (*conf.Config, []string, error) {
	if !app.argsArePaths(args) {
		config, err := app.loadConfigFor(args)

		return config, args, err
	}

	if app.configFlag() != "" {
		return nil, nil, usageErrorf("give the path of a book or a configuration, not both")
	}

	config := &conf.Config{Env: conf.DefaultEnv()}

	for _, path := range args {
		if err := app.addBook(&config.Env, path); err != nil {
			return nil, nil, err
		}
	}

	return config, nil, nil
}

// loadConfigFor is loadConfig for a command that takes device IDs. An unknown ID is a usage error.
func (app *application) loadConfigFor(ids []string) (*conf.Config, error) {
	config, err := app.loadConfig()
	if err != nil {
		return nil, err
	}

	for _, id := range ids {
		if _, err := config.Env.FindDevice(id); err != nil {
			return nil, usageError{err}
		}
	}

	return config, nil
}

func (app *application) addBook(env *conf.Env, path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return usageErrorf("%s is a folder; give a book's path, or --data %s", path, shellWord(path))
	}

	book, missingStores, err := inspect.BookAt(path)
	if err != nil {
		return err
	}

	// Results and counters name a book by its ID alone, so the IDs must differ.
	if duplicate := slices.IndexFunc(env.Books, func(other conf.Book) bool { return other.ID == book.ID }); duplicate >= 0 {
		return usageErrorf("%s and %s both hold a book named %s; give one at a time", env.Books[duplicate].Filename, path, book.ID)
	}

	if len(missingStores) > 0 {
		app.notef("%s: these stores were not found in the book's folder, so their payload cannot be read: %s; name the configuration with -c to read them",
			path, strings.Join(missingStores, ", "))
	}

	env.Books = append(env.Books, book)

	return nil
}

// argsArePaths reports whether the arguments are paths of books rather than IDs. A word without a
// slash is a path only if that file exists and no configuration could have the word as an ID.
func (app *application) argsArePaths(args []string) bool {
	if slices.ContainsFunc(args, func(arg string) bool { return strings.ContainsRune(arg, os.PathSeparator) }) {
		return true
	}

	if len(args) == 0 || app.configFlag() != "" {
		return false
	}

	if config, err := app.readConfig(); err == nil {
		if _, err := config.Env.FindDevice(args[0]); err == nil {
			return false
		}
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

	return app.inspectorOf(config, ids), config, nil
}

// newInspectorOfAll is newInspector for a command that covers all books, and so takes no IDs.
func (app *application) newInspectorOfAll(args []string) (inspect.Inspector, *conf.Config, error) {
	inspector, config, err := app.newInspector(args)
	if err == nil && len(inspector.IDs) > 0 {
		err = usageErrorf("this command covers the whole configuration; it takes the paths of books, but no ID such as %s", args[0])
	}

	return inspector, config, err
}

func (app *application) inspectorOf(config *conf.Config, ids []string) inspect.Inspector {
	// `stat --watch` finds the same damage at every repeat, so each warning is printed once.
	warned := map[string]bool{}
	warnOnce := func(message string) {
		if !warned[message] {
			warned[message] = true
			app.warnf("%s", message)
		}
	}

	return inspect.Inspector{Env: config.Env, IDs: ids, CompileBan: proxy.CompileBan, Instance: app.instance, Warn: warnOnce}
}

func (app *application) warnInUse(books []string) {
	for _, book := range books {
		app.warnf("book %s is in use by a running server; changes made while it is read may be missed", book)
	}
}

// warnMissedInvalidations warns of books that missed a purge or a ban, and so still list invalidated objects.
func (app *application) warnMissedInvalidations(ctx context.Context, inspector inspect.Inspector) {
	lags, err := inspector.Behind(ctx)
	if err != nil {
		app.warnf("cannot tell whether a book has missed purges or bans: %v", err)
	}

	for _, lag := range lags {
		if lag.Empties {
			app.warnf("book %s has missed purges or bans that it cannot catch up with; it will come back empty", lag.Book)
		} else {
			app.warnf("book %s has missed purges or bans; it will catch up, and drop what they cover, before it serves again", lag.Book)
		}
	}
}
