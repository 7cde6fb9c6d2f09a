package proxy

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/cache"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/rules"
)

// compiledConfig is a configuration that is ready to serve. A reload replaces it as a whole.
type compiledConfig struct {
	config       *conf.Config
	files        *files.Set
	rules        *rules.Set
	backends     *backend.Set
	certificates []tls.Certificate
}

// Check reports everything that would keep a valid configuration from being served: errors in its rules,
// and files or certificates that cannot be read. It opens no device and no socket.
func Check(config *conf.Config) error {
	_, err := compile(config, new(compiledConfig), nil, backend.Options{Logger: slog.New(slog.DiscardHandler)})

	return err
}

func compile(config *conf.Config, previous *compiledConfig, storage rules.Storage, options backend.Options) (*compiledConfig, error) {
	var (
		next     = &compiledConfig{config: config}
		problems [4]error
	)

	next.certificates, problems[0] = loadCertificates(config)
	next.backends, problems[1] = backend.NewSet(config, options)
	next.files, problems[2] = files.Load(config.Files, previous.files, options.Logger)
	next.rules, problems[3] = rules.Compile(config, next.files, storage)

	return next, errors.Join(problems[:]...)
}

func (c *compiledConfig) stop() {
	c.backends.Stop()
	c.files.Stop()
}

// Reload replaces the rules, backends, files, certificates and caching settings all at once, and reopens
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
		Logger:         s.logger,
	}

	next, err := compile(config, previous, s.engine, options)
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

	next.files.Start()
	next.backends.Start(previous.backends)
	s.accessLog.SwitchTo(logFile)
	s.current.Store(next)
	s.cache.Configure(&cache.Config{Serve: config.Serve, Policy: next.rules, Backends: next.backends, CustomKeys: next.rules.MakesKeys()})

	if previous.config != nil {
		previous.stop()
	}

	return nil
}
