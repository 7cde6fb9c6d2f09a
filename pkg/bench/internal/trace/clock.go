package trace

import (
	"bytes"
	"math"
	"time"
)

// parseEpoch reads a Unix time. A number that would lie thousands of years ahead as seconds is
// taken for milliseconds, microseconds or nanoseconds.
func parseEpoch(text []byte) (float64, bool) {
	const latestSeconds = 1e11

	seconds, isNumber := parseDecimal(text)
	if !isNumber {
		seconds, isNumber = parseDecimal(ungroup(text))
	}

	for isNumber && seconds > latestSeconds {
		seconds /= 1000
	}

	return seconds, isNumber
}

// timeLayouts leaves out 01/02/2006, which is ambiguous between month first and day first.
var timeLayouts = []string{
	"02/Jan/2006:15:04:05 -0700",
	time.RFC3339,
	"2006-01-02T15:04:05Z0700",
	"2006-01-02T15:04:05",
	"2006-01-02 15:04:05Z07:00",
	"2006-01-02 15:04:05 -0700",
	"2006-01-02 15:04:05 MST",
	time.DateTime,
	"2006-01-02 15:04",
	"2006/01/02 15:04:05",
	"2.1.2006 15:04:05",
	"02/Jan/2006:15:04:05",
	"2 Jan 2006 15:04:05",
	"2-Jan-2006 15:04:05",
	"Jan 2, 2006 15:04:05",
	time.RFC1123,
}

// clock parses times. It remembers the last layout and result, as neighbouring lines share a
// layout and often the second.
type clock struct {
	stated  string // the layout that the log's format gives, if any
	layout  int
	text    []byte
	seconds float64
}

// parse returns seconds, or NaN.
func (c *clock) parse(text []byte) float64 {
	if len(text) == 0 {
		return math.NaN()
	}

	if !bytes.Equal(text, c.text) {
		c.text = append(c.text[:0], text...)
		c.seconds = c.parseAnew(text)
	}

	return c.seconds
}

func (c *clock) parseAnew(text []byte) float64 {
	if c.stated != "" {
		if moment, err := time.Parse(c.stated, string(text)); err == nil {
			return float64(moment.UnixMicro()) / 1e6
		}
	}

	if bytes.IndexByte(text, ':') < 0 {
		if seconds, isNumber := parseEpoch(text); isNumber {
			return seconds
		}

		return math.NaN()
	}

	for range timeLayouts {
		if moment, err := time.Parse(timeLayouts[c.layout], string(bytes.Trim(text, "[]"))); err == nil {
			return float64(moment.UnixMicro()) / 1e6
		}

		c.layout = (c.layout + 1) % len(timeLayouts)
	}

	return math.NaN()
}
