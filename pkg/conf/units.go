package conf

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Units of size.
const (
	KiB int64 = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
	PiB
)

const (
	decimalPattern = `([0-9]{1,20}(?:\.[0-9]{1,20})?|\.[0-9]{1,20})`
	sizeUnits      = "kmgtp"
	day            = 24 * time.Hour

	minMemoryTarget      = 32 * MiB
	defaultMemoryPercent = 80
	memoryTargetRange    = "a size from 32m, or a share up to 100%"
)

var (
	sizePattern  = regexp.MustCompile(`^` + decimalPattern + `\s*(?:([kmgtp])(?:i?b)?|b?)$`)
	durationTerm = regexp.MustCompile(`^` + decimalPattern + `\s*(ns|us|µs|ms|s|m|h|d|w|y)\s*`)

	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "m": time.Minute, "h": time.Hour, "d": day, "w": 7 * day, "y": 365 * day,
	}
)

// ParseSize reads a number of bytes such as "4096", "8m", "8MB" or "1.5 GiB".
// Every unit is a power of 1024.
func ParseSize(text string) (int64, error) {
	match := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if match == nil {
		return 0, fmt.Errorf("%q is not a size such as 4096, 512m or 1.5g", text)
	}

	unit := int64(1)
	if letter := match[2]; letter != "" {
		unit = KiB << (10 * strings.Index(sizeUnits, letter))
	}

	bytes, fits := scale(match[1], unit)
	if !fits {
		return 0, fmt.Errorf("%q is too large a size", text)
	}

	return bytes, nil
}

// scale multiplies a decimal by a unit, without the error of floating point, and rounds down.
func scale(decimal string, unit int64) (product int64, fits bool) {
	amount, _ := new(big.Rat).SetString(decimal)
	amount.Mul(amount, big.NewRat(unit, 1))
	whole := new(big.Int).Quo(amount.Num(), amount.Denom())

	return whole.Int64(), whole.IsInt64()
}

// FormatSize formats a size exactly, in the largest unit that divides it: "64m", "1536k", "100".
func FormatSize(bytes int64) string {
	unit := ""

	for _, larger := range sizeUnits {
		if bytes == 0 || bytes%KiB != 0 {
			break
		}

		bytes /= KiB
		unit = string(larger)
	}

	return strconv.FormatInt(bytes, 10) + unit
}

// ParseDuration reads a length of time such as "250ms", "1h30m", "7d" or "0".
// Besides Go's units it knows d, w and y (365 days).
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "0" {
		return 0, nil
	}

	var total time.Duration

	for first := true; first || rest != ""; first = false {
		match := durationTerm.FindStringSubmatch(rest)
		if match == nil {
			return 0, fmt.Errorf("%q is not a duration such as 250ms, 10s, 1h30m or 7d", text)
		}

		term, fits := scale(match[1], int64(durationUnits[match[2]]))
		if !fits || time.Duration(term) > math.MaxInt64-total {
			return 0, fmt.Errorf("%q is too long a duration", text)
		}

		total += time.Duration(term)
		rest = rest[len(match[0]):]
	}

	return total, nil
}

// FormatDuration formats a duration exactly, in the largest unit that divides it: "10s", "90m".
func FormatDuration(duration time.Duration) string {
	if duration == 0 {
		return "0s"
	}

	for _, unit := range []string{"d", "h", "m", "s", "ms", "us"} {
		if length := durationUnits[unit]; duration%length == 0 {
			return strconv.FormatInt(int64(duration/length), 10) + unit
		}
	}

	return strconv.FormatInt(int64(duration), 10) + "ns"
}

// ParseMemoryTarget reads a size, a percentage such as "80%", or "auto" for the default.
func ParseMemoryTarget(text string) (MemoryTarget, error) {
	text = strings.TrimSpace(text)
	if strings.EqualFold(text, "auto") {
		return MemoryTarget{Percent: defaultMemoryPercent}, nil
	}

	if number, isShare := strings.CutSuffix(text, "%"); isShare {
		percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
		if err == nil && percent > 0 && percent <= 100 {
			return MemoryTarget{Percent: percent}, nil
		}
	} else if bytes, err := ParseSize(text); err == nil && bytes >= minMemoryTarget {
		return MemoryTarget{Bytes: bytes}, nil
	}

	return MemoryTarget{}, fmt.Errorf("%q is not %s", text, memoryTargetRange)
}

// String formats the target as ParseMemoryTarget reads it.
func (t MemoryTarget) String() string {
	if t.Percent > 0 {
		return strconv.FormatFloat(t.Percent, 'f', -1, 64) + "%"
	}

	return FormatSize(t.Bytes)
}
