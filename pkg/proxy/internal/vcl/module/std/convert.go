package std

import (
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// largestNumber is the largest that VCL reads from text: it has 15 digits, which a float holds exactly.
const largestNumber = 999_999_999_999_999

const conversionMeaning = " It takes one value. If that does not convert, it gives the fallback, or fails without one."

var conversions = []lang.Function{
	{
		Signature: "DURATION duration([STRING s], [DURATION fallback], [REAL real], [INT integer])",
		Meaning:   `Converts text such as "10s", or a number of seconds.` + conversionMeaning,
		Bind:      converter{lang.Duration, parseDuration, anyNumber}.bind,
	},
	{
		Signature: "BYTES bytes([STRING s], [BYTES fallback], [REAL real], [INT integer])",
		Meaning:   `Converts text such as "10KB", or a number of bytes.` + conversionMeaning,
		Bind:      converter{lang.Bytes, parseBytes, func(size float64) bool { return size >= 0 && size < math.MaxInt64 }}.bind,
	},
	{
		Signature: "INT integer([STRING s], [INT fallback], [BOOL bool], [BYTES bytes], [DURATION duration], [REAL real], [TIME time])",
		Meaning:   "Converts to a whole number, dropping any fraction." + conversionMeaning,
		Bind:      converter{lang.Int, parseNumber, isInRange}.bind,
	},
	{
		Signature: "REAL real([STRING s], [REAL fallback], [INT integer], [BOOL bool], [BYTES bytes], [DURATION duration], [TIME time])",
		Meaning:   "Converts to a number." + conversionMeaning,
		Bind:      converter{lang.Real, parseNumber, anyNumber}.bind,
	},
	{
		Signature: "TIME time([STRING s], [TIME fallback], [REAL real], [INT integer])",
		Meaning:   "Converts an HTTP date, a time such as 2030-01-31T12:00:00, or seconds since 1970." + conversionMeaning,
		Bind:      converter{lang.Time, parseTime, anyNumber}.bind,
	},
	{
		Signature: `IP ip(STRING s, [IP fallback], BOOL resolve = true, STRING p = "80")`,
		Meaning:   "Converts an address or a host name, with or without a port. If that fails, it gives the fallback, or fails without one.",
		Bind:      bindIP,
	},
	{
		Signature: "INT real2integer(REAL real, INT fallback)",
		Meaning:   "The nearest whole number.",
		Bind:      rounded(converter{lang.Int, nil, isInRange}, "real"),
	},
	{
		Signature: "TIME real2time(REAL real, TIME fallback)",
		Meaning:   "The nearest whole second.",
		Bind:      rounded(converter{lang.Time, nil, anyNumber}, "real"),
	},
	{
		Signature: "INT time2integer(TIME time, INT fallback)",
		Meaning:   "The nearest whole number of seconds since 1970.",
		Bind:      rounded(converter{lang.Int, nil, isInRange}, "time"),
	},
	{
		Signature: "REAL time2real(TIME time, REAL fallback)",
		Meaning:   "The seconds since 1970.",
		Bind:      converter{lang.Real, nil, anyNumber}.bind,
	},
}

// converter makes a number of one type from whichever argument is given.
type converter struct {
	result lang.Type
	parse  func(string) (float64, bool)
	fits   func(float64) bool
}

func anyNumber(float64) bool        { return true }
func isInRange(number float64) bool { return math.Abs(number) <= largestNumber }

func (c converter) bind(call *lang.Call) lang.Expr {
	var sources []lang.Expr

	for name, argument := range call.Arguments {
		if name != "fallback" && argument.Given() {
			sources = append(sources, argument)
		}
	}

	if len(sources) != 1 {
		call.Refuse("it takes exactly one value to convert")
		return lang.Expr{}
	}

	read, fallback := c.reader(sources[0]), call.Arg("fallback")

	convert := func(t *task.Task) (float64, bool) {
		number, ok := read(t)
		if ok = ok && c.fits(number); !ok && !fallback.Given() {
			t.Failf("a value does not convert to %s, and there is no fallback", c.result)
		}

		return number, ok || !fallback.Given()
	}

	if c.result == lang.Int || c.result == lang.Bytes {
		return lang.Expr{Int: withFallback(convert, fallback.Int)}
	}

	return lang.Expr{Real: withFallback(convert, fallback.Real)}
}

func withFallback[T int64 | float64](convert func(*task.Task) (float64, bool), fallback func(*task.Task) T) func(*task.Task) T {
	return func(t *task.Task) T {
		if number, ok := convert(t); ok {
			return T(number)
		}

		return fallback(t)
	}
}

func (c converter) reader(source lang.Expr) func(*task.Task) (float64, bool) {
	switch source.Type {
	case lang.String:
		text := source.Plain()
		return func(t *task.Task) (float64, bool) { return c.parse(strings.TrimSpace(text(t))) }
	case lang.Bool:
		return func(t *task.Task) (float64, bool) {
			if source.Bool(t) {
				return 1, true
			}

			return 0, true
		}
	default:
		number := source.Number()
		return func(t *task.Task) (float64, bool) { return number(t), true }
	}
}

func rounded(c converter, name string) func(*lang.Call) lang.Expr {
	return func(call *lang.Call) lang.Expr {
		exact := call.Arg(name).Real
		call.Arguments[name] = lang.Expr{Type: lang.Real, Real: func(t *task.Task) float64 { return math.Round(exact(t)) }}

		return c.bind(call)
	}
}

// cutNumber reads a decimal number, and returns the unit that follows it.
func cutNumber(text string) (number float64, unit string, ok bool) {
	rest := strings.TrimLeft(strings.TrimPrefix(text, "-"), "0123456789.")
	if len(rest) == len(text) {
		return 0, "", false
	}

	number, err := strconv.ParseFloat(text[:len(text)-len(rest)], 64)

	return number, strings.TrimSpace(rest), err == nil && isInRange(number)
}

func parseNumber(text string) (float64, bool) {
	number, unit, ok := cutNumber(text)

	return number, ok && unit == ""
}

func parseDuration(text string) (float64, bool) {
	number, unit, ok := cutNumber(text)
	seconds, known := lang.DurationUnit(unit)

	return number * seconds, ok && known
}

func parseBytes(text string) (float64, bool) {
	number, unit, ok := cutNumber(text)

	bytes, known := lang.BytesUnit(unit)
	if bytes == 1 {
		return number, ok && number == math.Trunc(number)
	}

	return number * bytes, ok && known
}

func parseTime(text string) (float64, bool) {
	if date, ok := message.ParseDate(text); ok {
		return lang.Seconds(date), true
	}

	if date, err := time.Parse("2006-01-02T15:04:05", text); err == nil {
		return lang.Seconds(date), true
	}

	seconds, ok := parseNumber(text)

	return seconds, ok && seconds > 0
}

func bindIP(call *lang.Call) lang.Expr {
	text, port, resolves, fallback := call.Text("s"), call.Text("p"), call.Arg("resolve").Bool, call.Arg("fallback")

	return lang.Expr{IP: func(t *task.Task) netip.AddrPort {
		resolve := func(host string) []netip.Addr {
			t.WillWait()
			return call.Resolve(host)
		}

		if !resolves(t) || call.Resolve == nil {
			resolve = nil
		}

		switch address, ok := lang.ParseAddress(text(t), port(t), resolve); {
		case ok:
			return address
		case fallback.Given():
			return fallback.IP(t)
		default:
			t.Failf("a value does not convert to IP, and there is no fallback")
			return netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
		}
	}}
}
