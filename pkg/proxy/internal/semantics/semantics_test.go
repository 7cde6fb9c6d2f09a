package semantics

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mse/pkg/proxy/internal/message"
)

const (
	now       = "Sun, 06 Nov 1994 08:49:37 GMT"
	anHourAgo = "Sun, 06 Nov 1994 07:49:37 GMT"
)

// header parses fields that are separated by "|".
func header(fields string) message.Header {
	var parsed message.Header

	for line := range strings.SplitSeq(fields, "|") {
		if field, ok := message.ParseField(line); ok {
			parsed = append(parsed, field)
		}
	}

	return parsed
}

func TestFreshnessLeft(t *testing.T) {
	const forbidden = -1

	received, _ := message.ParseDate(now)

	for fields, want := range map[string]int64{
		"":                                     0,
		"Cache-Control: MaX-AgE=60":            60,
		`Cache-Control: max-age="60"`:          60,
		"Cache-Control: max-age=60, max-age=1": 60,
		"Cache-Control: max-age=-60":           0,
		"Cache-Control: max-age=99999999999999999999":              1 << 31,
		`Cache-Control: x="max-age=60, y", max-age=1`:              1,
		"Cache-Control: max-age=60|Cache-Control: s-maxage=5":      5,
		"Cache-Control: max-age=60, no-cache":                      0,
		`Cache-Control: max-age=60, no-cache="X"`:                  60,
		"Cache-Control: max-age=60, private":                       forbidden,
		"Cache-Control: max-age=60, no-store, must-understand":     60,
		"Cache-Control: max-age=60|Age: 10, 50":                    50,
		"Cache-Control: max-age=60|Age: 20.5":                      40,
		"Cache-Control: max-age=60|Age: old":                       60,
		"Cache-Control: max-age=60|Age: -5":                        55,
		"Cache-Control: max-age=4000|Date: " + anHourAgo:           400,
		"Expires: Sun, 06 Nov 1994 08:50:37 GMT":                   60,
		"Expires: SUN, 06 NOV 1994 08:50:37 gmt":                   60,
		"Expires: Sunday, 06-Nov-94 08:50:37 GMT":                  60,
		"Expires: Sun Nov  6 08:50:37 1994":                        60,
		"Expires: Sun, 06 Nov 1994 08:50:37 UTC":                   0,
		"Expires: Sun, 06 Nov 1994 9:50:37 GMT":                    0,
		"Expires: 0|Last-Modified: " + anHourAgo:                   0,
		"Last-Modified: " + anHourAgo:                              360,
		"Last-Modified: " + now:                                    120,
		"Last-Modified: Sat, 06 Nov 1993 08:49:37 GMT":             3600,
		"CDN-Cache-Control: max-age=60|Cache-Control: no-store":    60,
		"CDN-Cache-Control: private|Cache-Control: max-age=60":     forbidden,
		"CDN-Cache-Control: max-age=60, &|Cache-Control: no-store": forbidden,
		`CDN-Cache-Control: max-age="60"`:                          0,
		"Surrogate-Control: max-age=1, max-age=60;mse":             60,
		"Surrogate-Control: max-age=60;other":                      0,
	} {
		a := Assess(Response{200, header(fields), received, received}, Heuristics{Min: 2 * time.Minute, Max: time.Hour})

		got := int64((a.Lifetime - a.Age) / time.Second)
		if a.Forbidden {
			got = forbidden
		}

		if got != want {
			t.Errorf("%s: %d, want %d", fields, got, want)
		}
	}
}

func TestConditions(t *testing.T) {
	stored := header(`ETag: "a,b"|Last-Modified: ` + anHourAgo)

	for fields, want := range map[string]int{
		`If-None-Match: "x", W/"a,b"`:                        304,
		`If-None-Match: *`:                                   304,
		`If-None-Match: "x"|If-Modified-Since: ` + now:       0,
		"If-Modified-Since: " + anHourAgo:                    304,
		"If-Modified-Since: Sat, 06 Nov 1993 08:49:37 GMT":   0,
		"If-Modified-Since: yesterday":                       0,
		`If-Match: W/"a,b"`:                                  412,
		`If-Match: "a,b"`:                                    0,
		"If-Unmodified-Since: Sat, 06 Nov 1993 08:49:37 GMT": 412,
	} {
		if got := EvaluateConditions(header(fields), stored); got != want {
			t.Errorf("%s: %d, want %d", fields, got, want)
		}
	}
}

func TestRangesOfAHundredBytes(t *testing.T) {
	const whole = "whole"

	stored := header(`ETag: "a"|Last-Modified: ` + anHourAgo + "|Date: " + now)

	for fields, want := range map[string]string{
		"Range: bytes=0-0":                        "[{0 1}]",
		"Range: bytes=90-99999999999999999999999": "[{90 100}]",
		"Range: bytes=-10, 5-6,":                  "[{90 100} {5 7}]",
		"Range: bytes=-500":                       "[{0 100}]",
		"Range: bytes=100-":                       "[]",
		"Range: bytes=-0":                         "[]",
		"Range: bytes=5-1":                        whole,
		"Range: bytes=":                           whole,
		"Range: lines=1-2":                        whole,
		"Range: bytes=0-,0-":                      whole,
		`Range: bytes=1-|If-Range: "a"`:           "[{1 100}]",
		`Range: bytes=1-|If-Range: W/"a"`:         whole,
		"Range: bytes=1-|If-Range: " + anHourAgo:  "[{1 100}]",
		"Range: bytes=1-|If-Range: " + now:        whole,
	} {
		got := whole
		if ranges, partial := SelectRanges(nil, header(fields), stored, 100); partial {
			got = fmt.Sprint(ranges)
		}

		if got != want {
			t.Errorf("%s: %s, want %s", fields, got, want)
		}
	}
}

func TestVariantsMatchByMeaning(t *testing.T) {
	specification, _ := VarySpecification(header("Vary: Foo, Accept-Encoding|Vary: accept-language, FOO"))
	if specification != "accept-language,foo" {
		t.Fatalf("the specification is %q", specification)
	}

	for pair, want := range map[[2]string]bool{
		{"Foo: 1, 2", "foo: 1|Foo: 2"}:                                     true,
		{"Accept-Language: en, de;q=0.5", "Accept-Language: DE; q=0.5,en"}: true,
		{"Foo: 1, 2", "Foo: 2, 1"}:                                         false,
		{"Foo: a", "Foo: A"}:                                               false,
		{"Foo:", ""}:                                                       false,
		{"Foo: en", "Accept-Language: en"}:                                 false,
	} {
		first, second := AppendVariant(nil, specification, header(pair[0])), AppendVariant(nil, specification, header(pair[1]))
		if got := string(first) == string(second); got != want {
			t.Errorf("%q match: %v, want %v", pair, got, want)
		}
	}
}

func TestAcceptsGzip(t *testing.T) {
	for value, want := range map[string]bool{
		"": false, "br": false, "br, GZIP": true, "gzip;q=0": false, "gzip; q=0.001": true, "*": true, "*, gzip;q=0.0": false,
	} {
		if got := AcceptsGzip(header("Accept-Encoding: " + value)); got != want {
			t.Errorf("%q: %v, want %v", value, got, want)
		}
	}
}

func TestRangesAreWidenedToSlicesOfTenBytes(t *testing.T) {
	for value, want := range map[string]string{
		"bytes=0-0": "bytes=0-9", "bytes=9-10": "bytes=0-19", "bytes=15-19, 50-60": "bytes=10-19", "bytes=25-": "bytes=20-",
		"bytes=-3": "bytes=-13", "bytes=5-99999999999999999999": "bytes=0-", "bytes=5-1": "", "lines=1-2": "", "": "",
	} {
		if got := WidenRange(header("Range: "+value), 10); got != want {
			t.Errorf("%q became %q, want %q", value, got, want)
		}
	}
}

func TestContentRangeMustFitABodyOfTenBytes(t *testing.T) {
	for value, want := range map[string]bool{
		"bytes 5-14/15": true, "bytes 5-14/*": true, "bytes 5-14/14": false, "bytes 5-13/20": false, "bytes 5-/15": false,
		"bytes -10/15": false, "bytes */15": false, "bytes 5-14": false, "lines 5-14/15": false, "": false,
	} {
		if _, _, valid := ParseContentRange(header("Content-Range: "+value), 10); valid != want {
			t.Errorf("%q is valid: %v, want %v", value, valid, want)
		}
	}
}
