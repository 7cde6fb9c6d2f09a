package conf

import (
	"log/slog"
	"strings"

	"mse/pkg/conf/internal/syntax"
)

// Logging holds the settings of [serve] that concern its logs.
type Logging struct {
	AccessLog       string // a path or StandardOutput; "" for none
	AccessLogFormat LogFormat
	LogFormat       LogFormat
	LogLevel        slog.Level
}

// StandardOutput is the log path that means standard output.
const StandardOutput = "-"

// LogFormat names a way to write a log's lines.
type LogFormat string

// The formats of logs.
const (
	LogCombined LogFormat = "combined"
	LogExtended LogFormat = "extended"
	LogText     LogFormat = "text"
	LogJSON     LogFormat = "json"
)

var (
	logPath = codec[string]{
		allowed: `a path, or "-" for standard output`,
		parse: func(d *decoder, node *syntax.Node) (string, bool) {
			if node.Text == StandardOutput {
				return StandardOutput, true
			}

			return filePath.parse(d, node)
		},
		format: text.format,
	}

	logLevel = textAs(`"debug", "info", "warn" or "error"`,
		func(text string) (level slog.Level, ok bool) {
			err := level.UnmarshalText([]byte(text))

			return level, err == nil
		},
		func(level slog.Level) string { return strings.ToLower(level.String()) })
)

func (l *Logging) loggingKeys() []key {
	return []key{
		{
			name:    "access_log",
			value:   logPath.in(&l.AccessLog),
			meaning: "The file that gets a line for each request. It is reopened at each reload.",
		},
		{
			name:    "access_log_format",
			value:   oneOf(LogCombined, LogExtended, LogJSON).in(&l.AccessLogFormat).or(LogCombined),
			meaning: `The format of the access log. "extended" is "combined" followed by the host, the outcome, the reason why a response was not stored, the range of a 206 and the duration.`,
		},
		{
			name:        "log_format",
			atStartOnly: true,
			value:       oneOf(LogText, LogJSON).in(&l.LogFormat).or(LogText),
			meaning:     "The format of the server's own log, on standard error.",
		},
		{
			name:    "log_level",
			value:   logLevel.in(&l.LogLevel),
			meaning: "The lowest level of message that is logged.",
		},
	}
}
