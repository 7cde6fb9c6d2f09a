package proxy

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/cache"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/rules"
	"mse/pkg/proxy/internal/vcl"
)

// compiledConfig is a configuration that is ready to serve. A reload replaces it as a whole.
type compiledConfig struct {
	config       *conf.Config
	files        *files.Set
	policy       policy.Policy
	customKeys   bool         // the policy may store objects under other keys than their URLs
	program      *vcl.Program // the policy, if that is VCL
	backends     *backend.Set
	certificates []tls.Certificate
}

// Check reports everything that would keep a valid configuration from being served: errors in its rules
// or its VCL, and files or certificates that cannot be read. It runs vcl_init, and adds the warnings about the
// VCL to config.Warnings. It opens no device and no listener.
func Check(config *conf.Config) error {
	_, err := compile(config, new(compiledConfig), vcl.Options{Backends: backend.Options{Logger: slog.New(slog.DiscardHandler)}})

	return err
}

func compile(config *conf.Config, previous *compiledConfig, options vcl.Options) (*compiledConfig, error) {
	var (
		next     = &compiledConfig{config: config}
		problems [3]error
	)

	next.certificates, problems[0] = loadCertificates(config)
	next.files, problems[1] = files.Load(config.Files, previous.files, options.Backends.Logger)

	if config.Serve.VCL != "" {
		problems[2] = next.loadVCL(options)
	} else {
		problems[2] = next.compileRules(options.Engine, options.Backends)
	}

	return next, errors.Join(problems[:]...)
}

func (c *compiledConfig) compileRules(storage rules.Storage, options backend.Options) (err error) {
	c.backends, err = backend.NewSet(c.config, options)

	set, faults := rules.Compile(c.config, c.files, storage, options.Logger)
	c.policy, c.customKeys = set, set.MakesKeys()

	return errors.Join(err, faults)
}

func (c *compiledConfig) loadVCL(options vcl.Options) (err error) {
	if len(c.config.Rules) > 0 {
		return errors.New("VCL and rules cannot both steer the cache")
	}

	if c.program, err = vcl.Load(c.config, options); err != nil {
		return err
	}

	c.policy, c.backends, c.customKeys = c.program, c.program.Backends, true

	for _, warning := range c.program.Warnings {
		if !slices.Contains(c.config.Warnings, warning) {
			c.config.Warnings = append(c.config.Warnings, warning)
		}
	}

	return nil
}

func (c *compiledConfig) cacheConfig() *cache.Config {
	config := &cache.Config{Serve: c.config.Serve, Policy: c.policy, Backends: c.backends, CustomKeys: c.customKeys}

	// A VCL program is written for a cache that does these things only when it is told to.
	if c.program != nil {
		config.AlwaysGzip = true
		config.NoStandIns, config.IgnoresSurrogates, config.IncludesAnyHost = true, true, true
	}

	return config
}

func (c *compiledConfig) start(previous *compiledConfig) {
	c.files.Start()
	c.backends.Start(previous.backends)

	if c.program != nil {
		c.program.Start()
	}
}

func (c *compiledConfig) stop() {
	if c.program != nil {
		c.program.Stop()
	}

	c.backends.Stop()
	c.files.Stop()
}

// Reload replaces the rules or VCL, backends, files, certificates and caching settings all at once, and reopens
// the access log. After an error nothing has changed. The listeners and the limits on clients stay as
// Start set them.
func (s *Server) Reload(config *conf.Config) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if s.stopped {
		return errors.New("the server is stopping")
	}

	previous := cmp.Or(s.current.Load(), new(compiledConfig))
	options := backend.Options{
		MaxConnections: backendLimit(s.engine.MemoryTarget()),
		Budget:         s.memory,
		Counters:       &s.counters,
		Requests:       &s.backendRequests,
		Logger:         s.logger,
	}

	next, err := compile(config, previous, vcl.Options{Engine: s.engine, Invalidator: s.cache.Invalidator, Backends: options})
	if err != nil {
		return err
	}

	// A TLS listener stays open when it is removed from the configuration, so it still needs certificates.
	if len(next.certificates) == 0 {
		next.certificates = previous.certificates
	}

	logFile, err := accesslog.OpenFile(config.Serve.AccessLog)
	if err != nil {
		return fmt.Errorf("%s: serve.access_log: %w", config.Path, err)
	}

	next.start(previous)
	s.accessLog.SwitchTo(logFile)
	s.current.Store(next)
	s.cache.Configure(next.cacheConfig())

	if previous.config != nil {
		previous.stop()
	}

	return nil
}
