package rules

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mse/internal/ruleterms"
	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

type twoStores struct{}

func (twoStores) Fingerprint() uint64       { return 0xabc }
func (twoStores) HasStores(tag string) bool { return tag == "fast" || tag == "slow" }

func newCompiler(phase conf.Phase) *compiler {
	symbols := newSymbolTable(nil, nil, twoStores{})

	return &compiler{symbols: symbols, functions: symbols.functions(), phase: phase, used: map[string]bool{}}
}

func newContext() *Context {
	c := &Context{Client: new(policy.Client)}
	c.Reset(&message.Request{
		Method: "GET", Scheme: "http", Host: "example.com", Target: "/a/../%61dmin/x.png?w=1&h=2",
		Header: message.Header{{Name: "cookie", Value: "a=1; session=xyz"}, {Name: "X-N", Value: "1"}, {Name: "X-N", Value: "2"}},
		Client: netip.MustParseAddr("10.1.2.3"),
	})

	return c
}

func TestExpressionsReadTheRequest(t *testing.T) {
	for source, want := range map[string]string{
		`req.path + "|" + req.query`:              "/a/../%61dmin/x.png|w=1&h=2",
		`req.clean_path`:                          "/admin/x.png",
		`req.header("x-n")`:                       "1, 2",
		`req.header("Host")`:                      "example.com",
		`req.cookie("session") + req.param("h")`:  "xyz2",
		`client.ip`:                               "10.1.2.3",
		`client.within("10.0.0.0/8")`:             "true",
		`client.within("10.1.2.4")`:               "false",
		`mse.server_fingerprint()`:                "0000000000000abc",
		`mse.has_stores("fast") ? "yes" : "no"`:   "yes",
		`bytes("1.5k")`:                           "1536",
		`duration("1d")`:                          "86400.000",
		`nil`:                                     "",
		`upper(req.host)`:                         "EXAMPLE.COM",
		`regsub(req.query, "(\\w)=", "${1}${1}")`: "ww1&h=2",
		`regsuball(req.query, "\\d", "#")`:        "w=#&h=#",
	} {
		evaluate, err := newCompiler(conf.OnRequest).text(source)
		if err != nil {
			t.Errorf("%s: %v", source, err)
		} else if got := evaluate(newContext()); got != want {
			t.Errorf("%s = %q, want %q", source, got, want)
		}
	}
}

func TestACleanPathIsWhatAnOriginWouldServe(t *testing.T) {
	for raw, want := range map[string]string{
		"/": "/", "//": "/", "/..": "/", "/a": "/a", "/a/": "/a/", "//a//": "/a/", "/a%2f": "/a/",
		"/a/.": "/a/", "/a/b/..": "/a/", "/a/b/%2e%2e/c": "/a/c", "/a/b..": "/a/b..", "/%zz/": "/%zz/",
	} {
		if got := cleanPath(raw); got != want {
			t.Errorf("%s became %s, want %s", raw, got, want)
		}
	}
}

func TestFaultsAreFoundAtLoad(t *testing.T) {
	for source, want := range map[string]string{
		`req.pth == "/"`:               "unknown name req.pth: req has clean_path, cookie",
		`nothing`:                      "unknown name nothing",
		`beresp.status == 200`:         `beresp.status exists only with on = "response"`,
		`req.path`:                     "expected bool",
		`req.path == 1`:                "mismatched types",
		`req.header == ""`:             `write req.header("...")`,
		`req.path() == ""`:             "write req.path",
		`req.header(1) == ""`:          "cannot use int",
		`req.path matches "("`:         "missing closing )",
		`bytes("lots") > 0`:            "lots",
		`duration("soon") != nil`:      "soon",
		`client.within("10.0.0.0/80")`: "is not a network",
		`files.x.get() == ""`:          "files",
		`req.path ==`:                  "unexpected token",
	} {
		_, err := newCompiler(conf.OnRequest).condition(source)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", source, err, want)
		}
	}
}

func drawCondition(t *rapid.T, depth int) string {
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "choice") }
	text := func() string {
		return pick(`req.method`, `req.host`, `"GET"`, `"e"`, `req.param("w")`, `(req.method + "x")`)
	}
	number := func() string { return pick(`req.esi_level`, `0`, `1`) }

	switch kind := rapid.IntRange(0, 3+2*min(depth, 1)).Draw(t, "kind"); kind {
	case 0:
		return fmt.Sprint(text(), pick(" == ", " != ", " < ", " >= ", " startsWith ", " endsWith ", " not contains "), text())
	case 1:
		return fmt.Sprint(number(), pick(" == ", " != ", " < ", " <= ", " > ", " >= "), number())
	case 2:
		return text() + pick(` matches "^G"`, ` in ["GET", "1"]`, ` not in ["e"]`)
	case 3:
		return pick("true", "false", `mse.has_stores("slow")`, "req.esi_level in [0, 2]")
	case 4:
		return "!(" + drawCondition(t, depth-1) + ")"
	default:
		return "(" + drawCondition(t, depth-1) + pick(" && ", " || ", " and ", " or ") + drawCondition(t, depth-1) + ")"
	}
}

func TestNativeFunctionsAgreeWithExpr(t *testing.T) {
	c := newCompiler(conf.OnRequest)

	rapid.Check(t, func(t *rapid.T) {
		source := drawCondition(t, 3)

		program, err := c.compile(source)
		if err != nil {
			t.Fatal(err)
		}

		native := c.nativeBool(program.Node())
		if native == nil {
			t.Fatalf("%s is left to the machine", source)
		}

		if got, want := native(newContext()), newContext().run(program); got != want {
			t.Fatalf("%s = %v, but expr says %v", source, got, want)
		}
	})
}

func TestNoValueSplitsAHeader(t *testing.T) {
	for text, want := range map[string]string{"v\n": "v", "v\r\n": "v", "a\r\nEvil: 1": "a  Evil: 1", "a\x00b": "a b"} {
		if got := message.CleanValue(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestTheManualHasEveryTermAsItIs(t *testing.T) {
	typeNames := map[string]string{"bool": "boolean", "int": "integer", "string": "string", "time.Duration": "duration", "time.Time": "time"}

	var defined, described []string

	for name, symbol := range newSymbolTable([]conf.File{{ID: "ID"}}, nil, nil) {
		defined = append(defined, fmt.Sprintln(name+symbol.form.suffix(), typeNames[fmt.Sprintf("%T", symbol.result)], symbol.phase))
	}

	for _, symbol := range ruleterms.Rules {
		// The functions have no dot, and are no symbols.
		if strings.Contains(symbol.Name, ".") {
			described = append(described, fmt.Sprintln(symbol.Name, symbol.Type, symbol.Phase))
		}
	}

	slices.Sort(defined)
	slices.Sort(described)

	if !slices.Equal(defined, described) {
		t.Errorf("defined:\n%s\ndescribed:\n%s", defined, described)
	}
}
