package conf

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"mse/pkg/conf/internal/syntax"
)

// Overrides are settings from the command line, which take precedence over the file. An empty
// field changes nothing. Relative paths are resolved against the working folder.
type Overrides struct {
	Listen   []string
	Backends []string // URLs
	Memory   string
	Admin    string
	Metrics  string
	VCL      string
}

// Apply writes the overrides into a configuration. An error names the flag that is wrong.
func (o Overrides) Apply(config *Config) error {
	folder, err := os.Getwd()
	if err != nil {
		folder = "."
	}

	var problems []error

	parse := func(flag string, kind codec[string], text string) string {
		d := &decoder{folder: folder}

		value, ok := kind.parse(d, syntax.Text(text))
		if d.reason != nil {
			problems = append(problems, fmt.Errorf("--%s %s: %w", flag, text, d.reason))
		} else if !ok {
			problems = append(problems, fmt.Errorf("--%s must be %s, not %q", flag, kind.allowed, text))
		}

		return value
	}

	if len(o.Listen) > 0 {
		config.Serve.Listen = nil
	}

	for _, address := range o.Listen {
		config.Serve.Listen = append(config.Serve.Listen, parse("listen", socketAddress, address))
	}

	if o.Admin != "" {
		config.Serve.Admin = parse("admin", socketAddress, o.Admin)
	}

	if o.Metrics != "" {
		config.Serve.Metrics = parse("metrics", tcpAddress, o.Metrics)
	}

	if o.Memory != "" {
		if config.Env.MemoryTarget, err = ParseMemoryTarget(o.Memory); err != nil {
			problems = append(problems, fmt.Errorf("--memory: %w", err))
		}
	}

	if o.VCL != "" {
		problems = append(problems, config.overrideVCL(parse("vcl", filePath, o.VCL)))
	}

	for _, url := range o.Backends {
		parse("backend", originURL, url)
	}

	config.replaceDefaultBackend(o.Backends)

	return errors.Join(problems...)
}

// replaceDefaultBackend points the default backend at the URLs; several URLs make it a group. The
// backend keeps its settings and its id, so rules that name it still work.
func (c *Config) replaceDefaultBackend(urls []string) {
	if len(urls) == 0 {
		return
	}

	if len(c.Backends) == 0 {
		c.Backends = []Backend{DefaultBackend("origin", "")}
	}

	c.Serve.DefaultBackend = c.DefaultBackendID()
	index := slices.IndexFunc(c.Backends, func(b Backend) bool { return b.ID == c.Serve.DefaultBackend })

	replaced := &c.Backends[index]
	replaced.URL, replaced.Socket, replaced.Members = urls[0], "", nil

	if len(urls) == 1 {
		return
	}

	member := *replaced
	for i, url := range urls {
		member.ID, member.URL = fmt.Sprintf("%s.%d", c.Serve.DefaultBackend, i+1), url
		c.Backends[index].Members = append(c.Backends[index].Members, member.ID)
		c.Backends = append(c.Backends, member)
	}
}
