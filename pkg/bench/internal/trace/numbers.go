package trace

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxSize is beyond any object, and keeps the sums of a trace within 64 bits.
const maxSize = 1 << 42

// groupedDigits matches 1,234 and 1.234.567,00. A size is a whole number, so a
// mark before three digits cannot be a decimal point.
var groupedDigits = regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d\d)*(?:[,.'’ \x{a0}\x{202f}]\d{3})+)(?:[.,]00?)?$`)

// parseDigits is the quick way for the numbers that programs write.
func parseDigits(text []byte) (int64, bool) {
	const maxDigits = 18

	var value int64

	for _, digit := range text {
		if digit < '0' || digit > '9' {
			return 0, false
		}

		value = value*10 + int64(digit-'0')
	}

	return value, len(text) > 0 && len(text) <= maxDigits
}

// parseDecimal reads a number that is not negative, with a decimal point or comma.
func parseDecimal(text []byte) (float64, bool) {
	if value, plain := parseDigits(text); plain {
		return float64(value), true
	}

	value, err := strconv.ParseFloat(strings.Replace(string(text), ",", ".", 1), 64)

	return value, err == nil && value >= 0 && !math.IsInf(value, 0)
}

// ungroup removes the marks that a spreadsheet puts between thousands.
func ungroup(text []byte) []byte {
	match := groupedDigits.FindSubmatch(text)
	if match == nil {
		return text
	}

	return slices.DeleteFunc(bytes.Clone(match[1]), func(value byte) bool { return value < '0' || value > '9' })
}

// parseSize reads a count of bytes.
func parseSize(text []byte) (int64, bool) {
	if value, plain := parseDigits(text); plain {
		return value, value <= maxSize
	}

	value, isNumber := parseDecimal(ungroup(text))

	return int64(value), isNumber && value <= maxSize && value == math.Trunc(value)
}

// parseEpoch reads a time as a number. One that would lie thousands of years
// ahead is in milliseconds, microseconds or nanoseconds.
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

// timeLayouts leaves out 01/02/2006, which countries read in two ways.
var timeLayouts = []string{
	"02/Jan/2006:15:04:05 -0700",
	time.RFC3339,
	"2006-01-02T15:04:05Z0700",
	"2006-01-02T15:04:05",
	"2006-01-02 15:04:05Z07:00",
	"2006-01-02 15:04:05 -0700",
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

// clock reads times. Neighbouring lines share a layout, and often the second.
type clock struct {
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
