package cmd

import (
	"regexp"
	"slices"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/engine/inspect"
)

// objectFilter holds the flags that narrow a listing. An empty filter matches every object.
type objectFilter struct {
	url, tag, store, category string
}

func (f objectFilter) compile(app *application, env *conf.Env) (wanted func(*inspect.Object) bool, err error) {
	pattern, err := regexp.Compile(f.url)
	if err != nil {
		return nil, usageErrorf("--url: %w", err)
	}

	stores := env.StoresMatching(f.store)
	if f.store != "" && len(stores) == 0 {
		return nil, usageErrorf("--store: there is no store %q", f.store)
	}

	// A book may still hold objects of a category that was removed, so an unknown one is only a warning.
	isBelow := func(leaf string) bool { return inCategory(leaf, f.category) }
	if f.category != "" && len(env.Categories) > 0 && !slices.ContainsFunc(env.LeafCategories(), isBelow) {
		app.warnf("the configuration has no category %s", f.category)
	}

	return func(object *inspect.Object) bool {
		return (f.tag == "" || slices.Contains(object.Tags, f.tag)) &&
			(f.store == "" || slices.Contains(stores, conf.StoreName(object.Book, object.Store))) &&
			(f.category == "" || isBelow(object.Category)) &&
			(pattern.MatchString(object.URL) || pattern.MatchString(pathOf(object.URL)))
	}, nil
}

func inCategory(leaf, category string) bool {
	return strings.HasPrefix(leaf+".", category+".")
}

// pathOf returns a URL's path and query.
func pathOf(absolute string) string {
	if _, rest, found := strings.Cut(absolute, "://"); found && strings.Contains(rest, "/") {
		return rest[strings.Index(rest, "/"):]
	}

	return absolute
}
