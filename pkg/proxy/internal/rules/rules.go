// Package rules is the policy of a TOML configuration: RFC 9111 with the settings of [serve], as changed
// by the [[rules]]. The conditions and values of rules are written in the expr language. The package owns
// the compiled rules, and changes only the messages that the state machine shows it.
package rules

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/expr-lang/expr"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/policy"
)

// Set is the rules and settings of one configuration. It is a policy.Policy.
type Set struct {
	policy.Passive

	settings   conf.Serve
	shortlived time.Duration

	onRequest, onResponse, onDeliver, onError list
}

// list is the rules of one phase, in order.
type list []*rule

type rule struct {
	conf.Rule

	matched  string          // what mse ctl log shows for it, with its file and line
	when     evaluator[bool] // nil always matches
	url      evaluator[string]
	key      evaluator[string]
	tags     evaluator[string]
	log      evaluator[string]
	logger   *slog.Logger
	headers  []headerSetting
	file     *files.Reader // supplies the body of a synthetic response; may be nil
	byStatus bool          // its condition reads the backend's status
}

type headerSetting struct {
	name  string
	value evaluator[string]
}

// Compile compiles the rules, and reports every error with its line.
func Compile(config *conf.Config, readers *files.Set, storage Storage, logger *slog.Logger) (*Set, error) {
	symbols := newSymbolTable(config.Files, readers, storage)
	functions := symbols.functions()

	set := &Set{settings: config.Serve, shortlived: config.Env.Shortlived}
	lists := map[conf.Phase]*list{
		conf.OnRequest:  &set.onRequest,
		conf.OnResponse: &set.onResponse,
		conf.OnDeliver:  &set.onDeliver,
		conf.OnError:    &set.onError,
	}

	var problems []error

	for _, settings := range config.Rules {
		compiled, err := compileRule(settings, symbols, functions)
		problems = append(problems, err)
		compiled.logger = logger

		if settings.Synth != nil {
			compiled.file = readers.Get(settings.Synth.File)
		}

		*lists[settings.On] = append(*lists[settings.On], compiled)
	}

	return set, errors.Join(problems...)
}

// MakesKeys reports whether any rule sets the cache key.
func (s *Set) MakesKeys() bool {
	return slices.ContainsFunc(s.onRequest, func(r *rule) bool { return r.key != nil })
}

func compileRule(settings conf.Rule, symbols symbolTable, functions []expr.Option) (*rule, error) {
	c := &compiler{symbols: symbols, functions: functions, phase: settings.On, used: map[string]bool{}}
	r := &rule{Rule: settings, matched: settings.Errorf("", "matched on %s", settings.On).Error()}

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
	r.log = text("log", settings.Log)

	for _, name := range slices.Sorted(maps.Keys(settings.SetHeaders)) {
		r.headers = append(r.headers, headerSetting{name, text("set_headers."+name, cmp.Or(settings.SetHeaders[name], `""`))})
	}

	return r, errors.Join(problems...)
}
