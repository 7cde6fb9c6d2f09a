package lang

import (
	"encoding/base64"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/task"
)

// Convert returns an expression as a value of another type, if VCL does that by itself.
func Convert(e Expr, to Type) (_ Expr, ok bool) {
	switch {
	case e.Type == to:
		return e, true
	case to == Body && (e.Type == String || e.Type == Blob):
		return e.As(String), true
	case to == String, to == Body:
		return toString(e)
	case to == Bool:
		return toBool(e)
	case to == Real && e.Type == Int:
		return Expr{Type: Real, Constant: e.Constant, Real: e.Number()}, true
	default:
		return Expr{}, false
	}
}

// Number returns the closure of any numeric type as a float.
func (e Expr) Number() func(*task.Task) float64 {
	if e.Real != nil {
		return e.Real
	}

	return func(t *task.Task) float64 { return float64(e.Int(t)) }
}

func toBool(e Expr) (Expr, bool) {
	converted := Expr{Type: Bool}

	switch e.Type {
	case String:
		text := e.Text
		converted.Bool = func(t *task.Task) bool {
			_, set := text(t)
			return set
		}
	case Int, Bytes:
		converted.Bool = func(t *task.Task) bool { return e.Int(t) != 0 }
	case Real, Duration:
		converted.Bool = func(t *task.Task) bool { return e.Real(t) > 0 }
	case Backend:
		converted.Bool = func(t *task.Task) bool { return e.Backend(t) != nil }
	case Storage:
		converted = BoolConstant(true)
	}

	return converted, converted.Bool != nil
}

func toString(e Expr) (Expr, bool) {
	var format func(*task.Task) string

	switch e.Type {
	case Storage:
		return e.As(String), true
	case Backend:
		return Expr{Type: String, Text: func(t *task.Task) (string, bool) {
			if backend := e.Backend(t); backend != nil {
				return backend.Name(), true
			}

			return "", false
		}}, true
	case Bool:
		format = func(t *task.Task) string { return strconv.FormatBool(e.Bool(t)) }
	case Int, Bytes:
		format = func(t *task.Task) string { return t.Client.Text.Number(e.Int(t)) }
	case IP:
		format = func(t *task.Task) string { return t.Client.Text.Address(e.IP(t).Addr()) }
	case Real, Duration:
		format = func(t *task.Task) string { return formatReal(t, e.Real(t)) }
	case Time:
		format = func(t *task.Task) string { return FormatTime(t, e.Real(t)) }
	case Blob:
		format = func(t *task.Task) string {
			value, _ := e.Text(t)
			return t.Join(":", base64.StdEncoding.EncodeToString(message.Bytes(value)), ":")
		}
	}

	return Text(format), format != nil
}

func formatReal(t *task.Task, value float64) string {
	var scratch [32]byte

	if math.IsNaN(value) || math.IsInf(value, 0) {
		t.Failf("a number is out of range")
	}

	return t.Join(message.View(strconv.AppendFloat(scratch[:0], value, 'f', 3, 64)))
}

// FormatTime spells a TIME as HTTP does.
func FormatTime(t *task.Task, seconds float64) string {
	var scratch [len(http.TimeFormat)]byte

	return t.Join(message.View(ToTime(seconds).AppendFormat(scratch[:0], http.TimeFormat)))
}

// Seconds returns a time as a TIME.
func Seconds(moment time.Time) float64 {
	return float64(moment.UnixMicro()) / 1e6
}

// ToTime returns a TIME as a time in UTC.
func ToTime(seconds float64) time.Time {
	whole, fraction := math.Modf(seconds)

	return time.Unix(int64(whole), int64(fraction*1e9)).UTC()
}

// ToDuration returns a DURATION as a duration. It is cut to a length at which sums of a few cannot overflow.
func ToDuration(seconds float64) time.Duration {
	const longest = 60 * year

	if math.IsNaN(seconds) {
		return 0
	}

	return time.Duration(math.Round(max(-longest, min(seconds, longest)) * 1e9))
}

const (
	day  = 24 * 60 * 60
	year = 365 * day
)

var secondsPer = map[string]float64{"ms": 0.001, "s": 1, "m": 60, "h": 60 * 60, "d": day, "w": 7 * day, "y": year}

// DurationUnit returns the seconds in a unit such as "h".
func DurationUnit(unit string) (float64, bool) {
	seconds, known := secondsPer[unit]

	return seconds, known
}

// BytesUnit returns the bytes in a unit such as "B", "k" or "MB".
func BytesUnit(unit string) (float64, bool) {
	switch prefix := strings.TrimSuffix(strings.ToLower(unit), "b"); len(prefix) {
	case 0:
		return 1, unit != ""
	case 1:
		power := strings.Index("kmgtp", prefix) + 1
		return math.Pow(1024, float64(power)), power > 0
	default:
		return 0, false
	}
}

// ToInt drops a number's fraction. It reports false if the rest is no INT.
func ToInt(number float64) (int64, bool) {
	return int64(number), math.Abs(number) < math.MaxInt64
}

// Line returns the closure of a STRING that is to stand in the head of a message. Its result
// cannot break a line. It is a copy, since the string may lie in an object that a restart closes.
func Line(value Expr) func(*task.Task) string {
	text := value.Text

	if value.Constant {
		line, _ := text(nil)
		line = clean(line)

		return func(*task.Task) string { return line }
	}

	return func(t *task.Task) string {
		line, _ := text(t)
		if line = clean(line); t.Client.Text.Holds(line) {
			return line
		}

		return t.Join(line)
	}
}

// clean keeps the spaces at the end of a valid value, since a later statement may add to it.
func clean(line string) string {
	if httpguts.ValidHeaderFieldValue(line) {
		return strings.TrimLeft(line, " \t")
	}

	return message.CleanValue(line)
}
