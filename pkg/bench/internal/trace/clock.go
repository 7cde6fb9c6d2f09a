package trace

import (
	"bytes"
	"math"
	"strings"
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
// layout and usually the minute.
type clock struct {
	stated string // the layout that the log's format gives, if any
	layout int

	text      []byte
	seconds   float64
	secondsAt int // where text has the two digits of its second, or 0
}

// parse returns seconds, or NaN.
func (c *clock) parse(text []byte) float64 {
	if len(text) == 0 {
		return math.NaN()
	}

	if bytes.Equal(text, c.text) {
		return c.seconds
	}

	if later, near := c.withinMinute(text); near {
		return c.seconds + float64(later)
	}

	c.text, c.secondsAt = append(c.text[:0], text...), 0
	c.seconds = c.parseAnew(text)

	return c.seconds
}

// withinMinute returns how many seconds text is later than the remembered time, if the two differ in nothing else.
func (c *clock) withinMinute(text []byte) (later int64, near bool) {
	const secondsPerMinute = 60

	from, to := c.secondsAt, c.secondsAt+2
	if from == 0 || len(text) != len(c.text) || !bytes.Equal(text[:from], c.text[:from]) || !bytes.Equal(text[to:], c.text[to:]) {
		return 0, false
	}

	second, isNumber := parseDigits(text[from:to])
	remembered, _ := parseDigits(c.text[from:to])

	return second - remembered, isNumber && second < secondsPerMinute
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
		layout := timeLayouts[c.layout]

		if moment, err := time.Parse(layout, string(bytes.Trim(text, "[]"))); err == nil {
			if strings.Contains(layout, ":04:05") {
				c.findSecond(moment)
			}

			return float64(moment.UnixMicro()) / 1e6
		}

		c.layout = (c.layout + 1) % len(timeLayouts)
	}

	return math.NaN()
}

func (c *clock) findSecond(moment time.Time) {
	_, minute, second := moment.Clock()
	ending := [...]byte{':', '0' + byte(minute/10), '0' + byte(minute%10), ':', '0' + byte(second/10), '0' + byte(second%10)}

	if at := bytes.LastIndex(c.text, ending[:]); at >= 0 {
		c.secondsAt = at + len(":04:")
	}
}
