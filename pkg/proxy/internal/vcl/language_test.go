package vcl

import (
	"slices"
	"strings"
	"testing"

	"mse/pkg/proxy/internal/policy"
)

var usualFields = []string{"Empty: ", "Word: Mixed", "Twice: 1", "Twice: 2", "Cookie: a=1; bb=2;ba=3; a=4; none=", "Number: 42"}

// checkResults compiles each piece of source into a frame, and compares the result. A result that ends in "..." is a part of a failure.
func checkResults(t *testing.T, frame string, want map[string]string) {
	t.Helper()

	for source, expected := range want {
		got := result(load(t, strings.Replace(frame, "@", source, 1)), newClient(usualFields...))

		if part, fails := strings.CutSuffix(expected, "..."); got != expected && !(fails && strings.HasPrefix(got, "failure: ") && strings.Contains(got, part)) {
			t.Errorf("%s gives %q, want %q", source, got, expected)
		}
	}
}

const valueFrame = `acl staff { "127.0.0.0"/8; ! "127.0.1"; "127.0.1.7"; "localhost"; ("gone"); } sub vcl_recv { set req.http.Result = @; }`

func TestValues(t *testing.T) {
	checkResults(t, valueFrame, map[string]string{
		`1 + 2 * 3`:                             "7",
		`1 + 2 + "a" + 1 + 2`:                   "3a12",
		`7 / 2 + " " + 7 % 2 + " " + -7`:        "3 1 -7",
		`7.0 / 2`:                               "3.500",
		`1m + 30s`:                              "90.000",
		`2 * 1.5h - 1 d`:                        "-75600.000",
		`1KB + 2B`:                              "1026",
		`1MB * 0.5`:                             "524288",
		`now - (now - 1w)`:                      "604800.000",
		`std.time("0", now) - now`:              "0.000",
		`std.time(integer=86400) + 1h`:          "Fri, 02 Jan 1970 01:00:00 GMT",
		`client.ip + " " + default`:             "127.0.0.9 default",
		`:aGk=:`:                                ":aGk=:",
		`{"a"b"} + """c"d"""`:                   `a"bc"d`,
		`req.http.Word.upper() + "B".lower()`:   "MIXEDb",
		`req.http.Twice + req.http.Missing`:     "1",
		`req.http."Word"`:                       "Mixed",
		`req.http.host + req.url`:               "example.com/page?b=2&a=1",
		`req.http.X-Forwarded-For`:              "127.0.0.9",
		`regsub(req.url, "\?(.*)", "/\1")`:      "/page/b=2&a=1",
		`regsuball(req.http.Missing, "^", "x")`: "x",
		`1 / (1 - 1)`:                           "main.vcl:2:94: division by zero...",
		`9223372036854775807 + 1`:               "out of range...",
	})
}

func TestConditions(t *testing.T) {
	const yes, no = "true", "false"

	checkResults(t, valueFrame, map[string]string{
		`!req.http.Missing`:                       yes,
		`!req.http.Empty`:                         no,
		`req.http.Missing == ""`:                  no,
		`req.http.Empty == ""`:                    yes,
		`req.http.Missing == req.http.Missing`:    no,
		`req.http.Missing != "a"`:                 yes,
		`req.http.Missing ~ "^$"`:                 yes,
		`req.http.Number == 42`:                   yes,
		`"a" < "b" && 2 >= 1.5 && 1s < 1m`:        yes,
		`true || false && false`:                  yes,
		`!0 && !0s && !-1s && 1`:                  yes,
		`!client.ip ~ staff`:                      no,
		`std.ip("127.0.1.1") ~ staff`:             no,
		`std.ip("127.0.1.7") ~ staff`:             yes,
		`std.ip("[::1]:8") ~ staff`:               yes,
		`client.ip == "127.0.0.9"`:                yes,
		`req.backend_hint == default`:             yes,
		`req.url ~ "^/(?!admin)" + "page"`:        yes,
		`req.http.Word ~ "(?i)^mixed$"`:           yes,
		`req.http.Content-Length || req.ttl > 0s`: no,
	})
}

func TestStd(t *testing.T) {
	checkResults(t, valueFrame, map[string]string{
		`std.querysort("/p?b=1&&a=2&a=1&")`:                                 "/p?a=1&a=2&b=1",
		`std.querysort("/p?")`:                                              "/p?",
		`std.integer(req.http.Number, 0) + std.integer("x", 1)`:             "43",
		`std.integer(real=-2.7)`:                                            "-2",
		`std.integer("1x")`:                                                 "does not convert to INT...",
		`std.real2integer(2.5, 0)`:                                          "3",
		`std.real(bool=true) + std.real(" 1.5 ", 0)`:                        "2.500",
		`std.duration("1.5m", 0s) + std.duration("10", 1s)`:                 "91.000",
		`std.bytes("1.5k", 0B) + std.bytes("7", 0B) + std.bytes("-1", 1B)`:  "1544",
		`std.time("2030-01-31T12:00:00", now)`:                              "Thu, 31 Jan 2030 12:00:00 GMT",
		`std.strftime(std.time(integer=1000000000), "%F %T %j %u %V %%%q")`: "2001-09-09 01:46:40 252 7 36 %%q",
		`std.ip("localhost") + " " + std.port(std.ip("::1", p="443"))`:      "127.0.0.1 443",
		`std.ip("localhost", "0.0.0.0", resolve=false)`:                     "0.0.0.0",
		`std.strstr(req.url, "b=")`:                                         "b=2&a=1",
		`std.round(-2.5)`:                                                   "-3.000",
		`std.random(3, 3)`:                                                  "3.000",
		`std.syntax(4.1) && !std.syntax(4.2)`:                               "true",
		`!std.getenv("NO_SUCH_VARIABLE") && !std.fileread("/vcl/none")`:     "true",
		`std.fnmatch("/*/[a-c]?", "/x/by") && !std.fnmatch("/*", "/x/y") && std.fnmatch("/*", "/x/y", pathname=false)`: "true",
		`std.fnmatch("/*", "/.x", period=true) || std.fnmatch("[!a]", "a") || std.fnmatch("\*", "a")`:                  "false",
	})
}

func TestBlob(t *testing.T) {
	checkResults(t, valueFrame, map[string]string{
		`blob.encode(BASE64, blob=blob.decode(encoded="hi"))`:            "aGk=",
		`blob.encode(HEX, UPPER, blob.decode(BASE64URLNOPAD, 0, "_-8"))`: "FFEF",
		`blob.transcode(URL, URL, encoded="a%2fb c+")`:                   "a%2fb%20c%2b",
		`blob.transcode(HEX, encoded="610d0a623a63")`:                    "a  b:c",
		`blob.length(blob.sub(:aGVsbG8=:, 2B, 3B))`:                      "2",
		`blob.sub(:aGk=:, 3B)`:                                           "has no 3 bytes...",
		`blob.decode(HEX, encoded="xy")`:                                 "not in HEX...",
	})
}

func TestStatements(t *testing.T) {
	checkResults(t, `sub early { set req.http.Result = "a"; return; set req.http.Result = "b"; } sub vcl_recv { @ }`, map[string]string{
		`call early; set req.http.Result += "c";`:                                                                    "ac",
		`if (false) {} elsif (false) {} elif (true) { call early; } else { set req.http.Result = "else"; }`:          "a",
		`set req.ttl = 10s; set req.ttl *= 3; set req.ttl -= 1s; set req.http.Result = req.ttl;`:                     "29.000",
		`std.collect(req.http.Twice, "+"); set req.http.Result = req.http.Twice;`:                                    "1+2",
		`unset req.http.twice; set req.http.Result = !req.http.Twice;`:                                               "true",
		`set req.url = "/x"; unset req.http.Word; std.rollback(req); set req.http.Result = req.url + req.http.Word;`: "/page?b=2&a=1Mixed",
		"set req.http.Result = {\"a\nEvil: b\n\"};":                                                                  "a Evil: b",
		`set req.http.Result = " a; "; set req.http.Result += "b";`:                                                  "a; b",
		`set req.url = "/a b";`:              "is not a URL...",
		`set req.method = "GET /";`:          "is not a method...",
		`return (synth(42));`:                "42 is not a status...",
		`return (fail("on " + req.method));`: "on GET...",
		strings.Repeat(`set req.http.Word = req.http.Word + req.http.Word;`, 30):                                                                                        "more than 1 MiB of text...",
		`set req.http.Word = regsuball(req.url, ".", "\0\0\0\0\0\0\0\0\0\0");` + strings.Repeat(`set req.http.Word = regsuball(req.http.Word, ".", req.http.Word);`, 3): "more than 1 MiB of text...",
	})
}

func TestCookie(t *testing.T) {
	checkResults(t, `sub vcl_recv { cookie.parse(req.http.Cookie); @ set req.http.Result += cookie.get_string(); }`, map[string]string{
		``:                        "a=4; bb=2; ba=3",
		`cookie.keep("ba, a");`:   "a=4; ba=3",
		`cookie.filter("ba,A");`:  "a=4; bb=2",
		`cookie.keep_re("^b");`:   "bb=2; ba=3",
		`cookie.filter_re("a$");`: "bb=2",
		`cookie.delete("a"); cookie.set("bb", "x"); cookie.set("c", "");`:                                     "bb=x; ba=3",
		`set req.http.Result = cookie.get("a") + cookie.get_re("^b") + cookie.isset("none"); cookie.clean();`: "42false",
	})
}

func TestDirectors(t *testing.T) {
	const backends = `backend a { .host = "127.0.0.1"; } backend b { .host = "127.0.0.1"; } `

	for _, c := range []struct{ class, choice, want string }{
		{"round_robin", "d.backend().resolve()", "a b a b"},
		{"fallback", "d.backend().resolve()", "a a a a"},
		{"hash", "d.backend(req.http.Key)", "a a b b"},
		{"shard", "d.backend(by=KEY, key=d.key(req.http.Key))", "a a a b"},
	} {
		p := load(t, backends+`sub vcl_init { new d = directors.`+c.class+`(); d.add_backend(a); d.add_backend(b); }
			sub vcl_recv { set req.http.Result = `+c.choice+`; }`)

		var got []string
		for _, key := range []string{"1", "2", "3", "4"} {
			got = append(got, result(p, newClient("Key: "+key)))
		}

		if strings.Join(got, " ") != c.want {
			t.Errorf("%s chooses %v, want %s", c.class, got, c.want)
		}
	}
}

func TestInvalidations(t *testing.T) {
	for source, want := range map[string][]string{
		`ban("obj.http.Tags ~ (^|,)a\b && obj.status != 404");`:              {`obj.sent.Tags ~ "(^|,)a\\b" && obj.status != "404"`},
		`ban("req.http.Host == h&& req.url == " + req.url);`:                 {`obj.host == "h" && obj.target == "/page?b=2&a=1"`},
		`ban("obj.http.Tags ~ .*");`:                                         {`obj.sent.Tags ~ ".*"`},
		`ban({"obj.http.A == "b && c""});`:                                   {`obj.http.A == "b && c"`},
		`xkey.purge("a b,c"); xkey.softpurge(req.http.Missing);`:             {"hard a b c"},
		`ykey.namespace("n"); ykey.purge_header(req.http.Twice, soft=true);`: {"soft n/1 n/2"},
		`ban("req.url ~ " + std.integer("x"));`:                              nil,
		`ban("req.http.Cookie ~ a");`:                                        nil,
		`ban("obj.http.A ~ " + req.http.Missing);`:                           nil,
	} {
		p := load(t, "sub vcl_recv { "+source+" }")
		orders := &p.shared.Invalidator.(*recorder).orders

		rehearsal := newClient(usualFields...)
		rehearsal.Rehearsal = true
		p.Recv(rehearsal)

		if failed := p.Recv(newClient(usualFields...)) == policy.Fail; !slices.Equal(*orders, want) || failed != (want == nil) {
			t.Errorf("%s orders %q, and fails: %v; want %q", source, *orders, failed, want)
		}
	}
}

func TestKeys(t *testing.T) {
	key := func(source string, fields ...string) string {
		p, client := load(t, source), newClient(fields...)
		p.Recv(client)
		p.Hash(client)

		return string(client.AppendKey(nil))
	}

	if got := key(`sub vcl_hash { hash_data(req.url); hash_data(req.http.Host); return (lookup); }`); got != "http://example.com/page?b=2&a=1" {
		t.Errorf("the default hash gives the key %s", got)
	}

	const byFields = `sub vcl_hash { hash_data(req.http.A); hash_data(req.http.B); }`

	keys := []string{
		key(""), key(byFields), key(byFields, "A: ", "B: "), key(byFields, "A: xy"), key(byFields, "A: x", "B: y"), key(byFields, "B: xy"),
		key(`sub vcl_recv { set req.http.Host = "example.co"; set req.url = "m" + req.url; }`),
		key(`sub vcl_recv { set req.http.Host = "example.com/page?b=2&a=1"; set req.url = "/"; }`),
		key(`sub vcl_recv { set req.url = req.url + "/"; }`),
	}

	if slices.Sort(keys); len(slices.Compact(slices.Clone(keys))) != len(keys) {
		t.Errorf("different requests share a key: %q", keys)
	}
}
