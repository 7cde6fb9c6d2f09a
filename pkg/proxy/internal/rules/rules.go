// Package rules compiles and applies the configuration's [[rules]], whose
// conditions and values are written in expr.
package rules

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/expr-lang/expr"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
)

// Set is the rules of one configuration, by phase.
type Set struct {
	Request, Response, Deliver, Error List
}

// List is the rules of one phase, in order.
type List []*rule

type rule struct {
	conf.Rule

	when     evaluator[bool] // nil always matches
	url      evaluator[string]
	key      evaluator[string]
	tags     evaluator[string]
	headers  []headerSetting
	file     *files.Reader // the body of Synth
	byStatus bool          // its condition reads the backend's status
}

type headerSetting struct {
	name  string
	value evaluator[string]
}

// Compile checks every expression, and reports all faults with their lines.
func Compile(config *conf.Config, readers *files.Set, storage Storage) (*Set, error) {
	terms := newVocabulary(config.Files, readers, storage)
	functions := terms.functions()

	set := new(Set)
	lists := map[conf.Phase]*List{
		conf.OnRequest:  &set.Request,
		conf.OnResponse: &set.Response,
		conf.OnDeliver:  &set.Deliver,
		conf.OnError:    &set.Error,
	}

	var problems []error

	for _, settings := range config.Rules {
		compiled, err := compileRule(settings, terms, functions)
		problems = append(problems, err)

		if settings.Synth != nil {
			compiled.file = readers.Get(settings.Synth.File)
		}

		*lists[settings.On] = append(*lists[settings.On], compiled)
	}

	return set, errors.Join(problems...)
}

// MakesKeys reports whether any rule sets the cache key.
func (s *Set) MakesKeys() bool {
	return slices.ContainsFunc(s.Request, func(r *rule) bool { return r.key != nil })
}

func compileRule(settings conf.Rule, terms vocabulary, functions []expr.Option) (*rule, error) {
	c := &compiler{vocabulary: terms, functions: functions, phase: settings.On, used: map[string]bool{}}
	r := &rule{Rule: settings}

	var problems []error

	if settings.When != "" {
		var err error
		if r.when, err = c.condition(settings.When); err != nil {
			problems = append(problems, settings.Errorf("when", "%v", err))
		}

		r.byStatus = c.used["beresp.status"]
	}

	text := func(key, source string) evaluator[string] {
		if source == "" {
			return nil
		}

		compiled, err := c.text(source)
		if err != nil {
			problems = append(problems, settings.Errorf(key, "%v", err))
		}

		return compiled
	}

	r.url = text("url", settings.URL)
	r.key = text("key", settings.Key)
	r.tags = text("tags_from", settings.TagsFrom)

	for _, name := range slices.Sorted(maps.Keys(settings.SetHeaders)) {
		r.headers = append(r.headers, headerSetting{name, text("set_headers."+name, cmp.Or(settings.SetHeaders[name], `""`))})
	}

	return r, errors.Join(problems...)
}
