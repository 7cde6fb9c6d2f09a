package logformat

import (
	"bytes"
	"strings"
	"testing"
)

// pasted are ways to write one format.
var pasted = []string{
	`$host "$request" $status`,
	`'$host "$request" $status'`,
	`"$host \"$request\" $status"`,
	`$host \"$request\" $status`,
	"$host \"$request\"\n    $status",
	"  # ours\n  log_format  main  '$host \"$request\" ' # the start\n\t\t'$status';\n",
	`log_format main escape=json '${host} "$request"' " $status";`,
	"'$host '\r\n'\"$request\" $status'",
	`%v "%r" %>s`,
	`LogFormat "%{Host}i \"%r\" %s" short`,
	"LogFormat \"%V \\\n\\\"%r\\\" %!400,501>s\" short",
	`CustomLog "|rotatelogs x.%Y" "%v \"%r\" %>s" env=keep`,
	`/usr/bin/varnishncsa -a -w x.log -F '%{Host}i "%r" %s' -D`,
	`-F "%{VCL_Log:host}x \"%r\" %s"`,
}

func cut(text, line string) (string, error) {
	bare, err := Unwrap(text)
	if err != nil {
		return "", err
	}

	format, err := Compile(bare)
	if err != nil {
		return "", err
	}

	matcher := format.NewMatcher()
	if !matcher.Match([]byte(line)) {
		return matcher.Mismatch(), nil
	}

	return string(bytes.Join(matcher.Values, []byte("¦"))), nil
}

func TestAFormatMayBePasted(t *testing.T) {
	for _, text := range pasted {
		if got, err := cut(text, `a.test "GET / HTTP/1.1" 200`); got != "a.test¦GET / HTTP/1.1¦200" {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
}

func TestWhereValuesEnd(t *testing.T) {
	for _, c := range [][3]string{
		{`"$a" "$b"`, `"x \" y" "say"hi"!"`, `x \" y¦say"hi"!`},
		{`"$a" $status`, `"x" "y" 200`, `the format has "$status" where the line has "\"y\" 200"`},
		{`$a $upstream_addr $b`, `1 x:80, y:80 : z:80 2`, `1¦x:80, y:80 : z:80¦2`},
		{`$remote_addr:$remote_port $a`, `::1:80 x`, `::1¦80¦x`},
		{`$time_local $request $status`, `1/Jan/2025:00:00:00 +0000 GET /a HTTP/1.1 200`, `1/Jan/2025:00:00:00 +0000¦GET /a HTTP/1.1¦200`},
		{`$host$uri$is_args$args $a$b`, `h/p?q xy`, `h¦/p?q¦xy`},
		{`%s %U %q`, `200 /p`, `200¦/p¦`},
		{`%a\t%u\t%D%%`, "1\ta b\t5%", `1¦a b¦5`},
		{`$a|$b`, `x y|z z|more`, `x y¦z z`},
		{`[$a]`, `x`, `the format starts with "[", but the line with "x"`},
	} {
		if got, err := cut(c[0], c[1]); got != c[2] {
			t.Errorf("%s on %s: got %q, %v", c[0], c[1], got, err)
		}
	}
}

func TestBadFormats(t *testing.T) {
	for text, want := range map[string]string{
		"":                                       "no variable",
		"main":                                   "no variable",
		"$status$body_bytes_sent":                "nothing separates $status from $body_bytes_sent",
		"%h %Z":                                  "%Z is not a directive",
		"%h %{Host":                              "does not start with a directive",
		"log_format x '$status":                  "not closed",
		"log_format x '$uri ' $status":           "not in quotes",
		"LogFormat \"%h\" a\nLogFormat \"%r\" b": "several formats",
	} {
		if _, err := cut(text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

// FuzzFormat checks that a match loses nothing: the values and the fixed text make up the line again.
func FuzzFormat(f *testing.F) {
	for _, text := range pasted {
		f.Add(text, `a.test "GET / HTTP/1.1" 200`)
	}

	f.Add(`%{%F %T}t %a:%p %{User-Agent}i %U%q`, `2025-01-01 10:00:00 ::1:80 a b /c`)

	f.Fuzz(func(t *testing.T, text, line string) {
		bare, _ := Unwrap(text)

		format, err := Compile(bare)
		if err != nil {
			return
		}

		matcher := format.NewMatcher()
		if !matcher.Match([]byte(line)) {
			_ = matcher.Mismatch()
			return
		}

		again := string(format.prefix)
		for i, value := range matcher.Values {
			again += string(value) + string(format.Variables[i].after)
		}

		// The padding of numbers is dropped, and the line may lack the last fixed text.
		withoutBlanks := strings.NewReplacer(" ", "").Replace
		if again += string(matcher.Rest); !strings.HasPrefix(withoutBlanks(again), withoutBlanks(line)) {
			t.Errorf("%q cuts %q into %q", bare, line, again)
		}
	})
}
