package trace

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxSize is larger than any real object, and keeps the sums of a trace within 64 bits.
const maxSize = 1 << 42

// groupedDigits matches 1,234 and 1.234.567,00. A size is a whole number, so a
// mark before three digits cannot be a decimal point.
var groupedDigits = regexp.MustCompile(`^([1-9]\d{0,2}(?:,\d\d)*(?:[,.'’ \x{a0}\x{202f}]\d{3})+)(?:[.,]00?)?$`)

// parseDigits is the fast path, for a number that has only digits.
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
