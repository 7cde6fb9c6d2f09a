package vcl

import (
	"fmt"
	"strings"
	"testing"

	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/vcl/task"
)

func TestAnErrorShowsItsPlace(t *testing.T) {
	_, err := Load(setup(memoryFiles{"main.vcl": prelude + "sub vcl_recv {\n\tset req.htp.host = \"é\";\n\tif (\"é\" == req.uri) {}\n}"}))

	const want = `/vcl/main.vcl:3:6: unknown name "req.htp.host"; did you mean "req.http.host"?
    set req.htp.host = "é";
        ^
/vcl/main.vcl:4:13: unknown name "req.uri"; did you mean "req.url"?
    if ("é" == req.uri) {}
               ^`

	if fmt.Sprint(err) != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

// callChain returns subroutines that each call the next one that many times.
func callChain(length, calls int) (source string) {
	for i := range length {
		source += fmt.Sprintf("sub s%d { %s }\n", i, strings.Repeat(fmt.Sprintf("call s%d; ", i+1), calls))
	}

	return source + fmt.Sprintf("sub s%d {} sub vcl_recv { call s0; }", length)
}

var refusals = map[string]string{
	`import dynamic;`:                                                          `the module "dynamic" is not supported`,
	`import var; ${BLANK}`:                                                     `the module "var" is not supported`,
	`C{ }C`:                                                                    "inline C",
	`sub vcl_recv { set req.url = "/" }`:                                       `2:33: expected ";"`,
	`sub vcl_recv { if (true) { }`:                                             `2:14: this "{" has no "}"`,
	`sub vcl_recv { sub vcl_hit {} }`:                                          `is a "}" missing`,
	`sub vcl_recv { req.url = "/"; }`:                                          `starts with "set"`,
	`sub vcl_recv { error 404; }`:                                              "Varnish 3",
	`sub vcl_recv { set req.url = 'a'; }`:                                      "double quotes",
	`sub vcl_recv { if (req.url = "/") {} }`:                                   `written "=="`,
	`sub vcl_recv { set req.ttl = 10; }`:                                       "give it a unit",
	`sub vcl_recv { set req.ttl = 10x; }`:                                      "not a unit",
	`sub vcl_recv { if (1 == req.url) {} }`:                                    "std.integer converts it",
	`sub vcl_recv { set req.ttl = now + now; }`:                                "TIME + TIME is not possible",
	`sub vcl_recv { if (req.url ~ "(") {} }`:                                   "missing closing )",
	`sub vcl_recv { if (req.url ~ req.url) {} }`:                               "must be a constant",
	`sub vcl_recv { set req.restarts = 1; }`:                                   "req.restarts cannot be set",
	`sub vcl_recv { unset req.url; }`:                                          "req.url cannot be unset",
	`sub vcl_recv { set req.esi = false; }`:                                    "only in VCL 4.0",
	`sub vcl_recv { set sess.timeout_idle = 1s; }`:                             "is not supported",
	`sub vcl_recv { purge.hard(); }`:                                           `needs "import purge;"`,
	`sub vcl_recv { std.querysrt("a"); }`:                                      `did you mean "querysort"`,
	`sub vcl_recv { std.integer(); }`:                                          "exactly one value",
	`sub vcl_recv { std.log(); }`:                                              "the argument s is missing",
	`sub vcl_recv { std.log(t="a"); }`:                                         `no argument "t"`,
	`sub vcl_recv { blob.decode("HEX", 0, ""); }`:                              "without quotes",
	`sub vcl_recv { return (deliver); }`:                                       "return (deliver) is not allowed in vcl_recv",
	`sub vcl_recv { return (pass(1s)); }`:                                      "pass cannot have a duration",
	`sub vcl_recv { return; }`:                                                 "must return an action",
	`sub vcl_recv { new d = directors.random(); }`:                             "only in vcl_init",
	`sub vcl_hit { return (miss); }`:                                           "Varnish 4",
	`sub a { set beresp.ttl = 1s; } sub vcl_hit { call a; }`:                   "beresp.ttl cannot be set in vcl_hit, which calls a",
	`sub a { call b; } sub b { call a; } sub vcl_hit { call a; }`:              "recursion",
	`sub a {} sub a {}`:                                                        "already the name of the subroutine at /vcl/main.vcl:2:5",
	`sub vcl_rcev {}`:                                                          `did you mean "vcl_recv"`,
	`acl vcl_recv {}`:                                                          "built-in subroutine",
	`acl a { "nowhere"; }`:                                                     "neither an address nor a name",
	`acl a { "127.0.0.1"/33; }`:                                                "from 0 to 32",
	`acl a { "127.0.0.1"; !"127.0.0.1"; }`:                                     "both listed and excluded",
	`backend b { .port = "80"; }`:                                              "either .host or .path",
	`backend b { .host = "${HOST}"; }`:                                         "neither a host name",
	`backend b { .host = "localhost"; .proxy_header = 1; }`:                    ".proxy_header is not supported",
	`backend b { .host = "localhost"; .probe = p; }`:                           `there is no probe "p"`,
	`probe p { .window = 2; .threshold = 3; }`:                                 ".window must be from 3 to 64",
	`sub vcl_init { return (fail); }`:                                          "(in vcl_init)",
	`sub vcl_init { new d = directors.random(); d.add_backend(d.backend()); }`: "a member of itself",
	`import file; sub vcl_init { new f = file.reader("/vcl/none"); }`:          "the reader f cannot read its file",
	`include "main.vcl";`:                                                      "includes itself",
	`include "gone.vcl";`:                                                      "there is no such file in /vcl, /etc/varnish",
}

var beyondLimits = map[string]string{
	strings.Repeat(" ", 4<<20):                                         "at most 4 MiB",
	strings.Repeat(`include "empty.vcl";`, 1001):                       "at most 1000 includes",
	"sub vcl_recv " + strings.Repeat("{", 1000):                        "nested more than 100 deep",
	"sub vcl_recv { if " + strings.Repeat("(", 1000):                   "nested more than 100 deep",
	"sub vcl_recv { if (" + strings.Repeat("!", 100_000):               "at most 5000 operators",
	"sub vcl_recv { set req.url = 1" + strings.Repeat(" + 1", 100_000): "at most 5000 operators",
	callChain(100, 1): "nested more than 64 deep",
	callChain(40, 2):  "more than 1048576 statements",
}

func TestRefusals(t *testing.T) {
	for _, table := range []map[string]string{refusals, beyondLimits} {
		for source, want := range table {
			if _, err := Load(setup(memoryFiles{"main.vcl": prelude + source, "empty.vcl": ""})); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("%.80s\ngives %v\nwant %s", source, err, want)
			}
		}
	}
}

func TestWarnings(t *testing.T) {
	p := load(t, `sub idle {} sub vcl_deliver { unset resp.http.Content-Length; unset resp.http.content-length; }`)

	const want = "/vcl/main.vcl:2:37: unsetting resp.http.Content-Length has no effect: the cache frames each body itself\n" +
		"/vcl/main.vcl:2:5: the subroutine idle is never used"

	if got := strings.Join(p.Warnings, "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestIncludesAndEncodings(t *testing.T) {
	part := func(name string) string { return `sub vcl_recv { set req.http.Result += "` + name + `"; }` }

	p, err := Load(setup(memoryFiles{
		"main.vcl":         "\ufeff" + prelude + `include +glob "parts/*.vcl"; sub vcl_recv { include "inner.vcl"; }`,
		"parts/1.vcl":      "vcl 4.0; # ends in CR\r" + part("1") + `include "./more/x.vcl";`,
		"parts/more/x.vcl": "\xff\xfe" + strings.Join(strings.Split(part("x"), ""), "\x00") + "\x00",
		"parts/2.vcl":      "// ends in CRLF\r\n" + part("2"),
		"inner.vcl":        `set req.http.Result += "i";`,
	}))
	if err != nil {
		t.Fatal(err)
	}

	if got := result(p, newClient()); got != "1x2i" {
		t.Errorf("the parts ran in the order %q", got)
	}
}

func TestEveryTermHasAMeaning(t *testing.T) {
	for _, section := range Reference() {
		for _, entry := range section.Entries {
			if entry.Lines[0] == "" {
				t.Errorf("%s has no meaning", entry.Term)
			}
		}
	}
}

// FuzzCompile also runs each program that compiles, unless it could read a file.
func FuzzCompile(f *testing.F) {
	for source := range refusals {
		f.Add(source)
	}

	f.Add(strings.ReplaceAll(string(builtinSource), "vcl_builtin", "own"))
	f.Add(`sub vcl_init { new s = directors.shard(); s.add_backend(default); new b = blob.blob(HEX, "61"); }
		sub vcl_recv { cookie.parse(req.url); set req.backend_hint = s.backend(by=URL, alt=1); ykey.purge_blob(b.get());
		if (std.fnmatch("*", req.url) && client.ip != "::1" || -1s * 2 < req.ttl) { set req.http.A += regsuball(now + 1d, "(.)", "\1").upper(); } }`)

	f.Fuzz(func(t *testing.T, source string) {
		p, err := build(setup(memoryFiles{"main.vcl": prelude + source}))
		if err != nil {
			if !strings.HasPrefix(err.Error(), "/vcl/") && !strings.HasPrefix(err.Error(), "(built-in") {
				t.Fatalf("an error has no place: %v", err)
			}

			return
		}

		if strings.Contains(source, "file") || strings.Contains(source, "blobread") || p.runAlone(task.Init) != nil {
			return
		}

		client := newClient(usualFields...)
		for _, step := range []func(*policy.Client) policy.Action{p.Recv, p.Hash, p.Miss, p.Pass, p.Pipe, p.Purge, p.Deliver, p.Synth} {
			step(client)
		}

		for _, field := range append(client.Request.Header, client.Synthetic.Header...) {
			if strings.ContainsAny(field.Name+field.Value+client.Request.Target, "\r\n\x00") {
				t.Fatalf("a header has gained a line: %q", field)
			}
		}
	})
}
