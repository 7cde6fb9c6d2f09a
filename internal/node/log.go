package node

import (
	"log/slog"

	"mse/pkg/conf"
)

// serverLog is the server's own log, as opposed to the access log. A reload can change its level.
type serverLog struct {
	*slog.Logger
	options LogOptions
	level   slog.LevelVar
}

func newServerLog(settings conf.Logging, options LogOptions) *serverLog {
	log := &serverLog{options: options}
	log.setLevel(settings.LogLevel)

	handling := &slog.HandlerOptions{Level: &log.level, ReplaceAttr: log.completeHints}

	if options.JSON || settings.LogFormat == conf.LogJSON {
		log.Logger = slog.New(slog.NewJSONHandler(options.Output, handling))
	} else {
		log.Logger = slog.New(slog.NewTextHandler(options.Output, handling))
	}

	return log
}

func (l *serverLog) setLevel(level slog.Level) {
	if l.options.Quiet {
		level = slog.LevelError
	}

	l.level.Set(level)
}

// completeHints adds this cache's flags to the commands that a record's message or error suggests.
func (l *serverLog) completeHints(_ []string, attr slog.Attr) slog.Attr {
	if err, isError := attr.Value.Any().(error); isError {
		return slog.String(attr.Key, l.options.Hints.Complete(err))
	}

	if attr.Key == slog.MessageKey {
		return slog.String(attr.Key, l.options.Hints.CompleteText(attr.Value.String()))
	}

	return attr
}
