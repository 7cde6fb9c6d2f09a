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

// generation is what one configuration compiles to.
type generation struct {
	config       *conf.Config
	files        *files.Set
	rules        *rules.Set
	backends     *backend.Set
	certificates []tls.Certificate
}

// Check reports all that would keep a valid configuration from being served:
// faults in its rules, and files or certificates that cannot be read. It opens
// no device and no socket.
func Check(config *conf.Config) error {
	_, err := compile(config, new(generation), nil, backend.Options{Logger: slog.New(slog.DiscardHandler)})

	return err
}

func compile(config *conf.Config, previous *generation, storage rules.Storage, options backend.Options) (*generation, error) {
	var (
		next     = &generation{config: config}
		problems [4]error
	)

	next.certificates, problems[0] = loadCertificates(config)
	next.backends, problems[1] = backend.NewSet(config, options)
	next.files, problems[2] = files.Load(config.Files, previous.files, options.Logger)
	next.rules, problems[3] = rules.Compile(config, next.files, storage)

	return next, errors.Join(problems[:]...)
}

func (g *generation) stop() {
	g.backends.Stop()
	g.files.Stop()
}

// Reload replaces the rules, backends, files, certificates and caching settings
// all at once, and opens the access log anew. After an error nothing has changed.
// The listeners and the limits on clients stay those of Start.
func (s *Server) Reload(config *conf.Config) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if s.stopped {
		return errors.New("the server is stopping")
	}

	previous := cmp.Or(s.current.Load(), new(generation))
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

	// TLS listeners outlast their removal from the file.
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
