package conf

import (
	"fmt"
	"log/slog"
)

// ParseLogLevel reads a value of log_level.
func ParseLogLevel(text string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(text)) != nil {
		return 0, fmt.Errorf("must be %s, not %q", logLevel.allowed, text)
	}

	return level, nil
}
