package cmd

import (
	"log/slog"

	"mse/pkg/conf"
)

func (n *serveNode) newLogger() *slog.Logger {
	n.setLogLevel(n.config)
	options := &slog.HandlerOptions{Level: &n.logLevel, ReplaceAttr: n.completeLogHints}

	if n.app.json || n.config.Serve.LogFormat == conf.LogJSON {
		return slog.New(slog.NewJSONHandler(n.app.stderr, options))
	}

	return slog.New(slog.NewTextHandler(n.app.stderr, options))
}

func (n *serveNode) setLogLevel(config *conf.Config) {
	if n.app.quiet {
		n.logLevel.Set(slog.LevelError)
	} else {
		n.logLevel.Set(config.Serve.LogLevel)
	}
}

// completeLogHints completes the commands that a record's message or its error suggests.
func (n *serveNode) completeLogHints(_ []string, attr slog.Attr) slog.Attr {
	if err, isError := attr.Value.Any().(error); isError {
		return slog.String(attr.Key, n.app.completeHints(err.Error()))
	}

	if attr.Key == slog.MessageKey {
		return slog.String(attr.Key, n.app.completeHints(attr.Value.String()))
	}

	return attr
}
