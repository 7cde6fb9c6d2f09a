package trace

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

// story has a request an hour. It has everything that a wrong field would hide: two sites with the
// same path, two queries of one path, and methods and statuses that a cache does not keep.
var story = []struct {
	method, host, path, query string
	status, size              int
}{
	{"GET", "shop.test", "/app.css", "", 200, 1100},
	{"GET", "blog.test", "/app.css", "", 200, 2200},
	{"GET", "shop.test", "/photo", "w=1", 200, 3300},
	{"POST", "shop.test", "/cart", "", 200, 70},
	{"GET", "shop.test", "/photo", "w=2", 200, 4400},
	{"GET", "blog.test", "/old", "", 404, 90},
	{"GET", "shop.test", "/app.css", "", 304, 0},
	{"GET", "blog.test", "/film", "", 206, 5000},
	{"GET", "shop.test", "/app.css", "", 200, 1100},
}

const storyRead = "http://shop.test/app.css=1100 http://blog.test/app.css=2200 http://shop.test/photo?w=1=3300 " +
	"http://shop.test/photo?w=2=4400 http://shop.test/app.css=1100"

// tell writes the story, with a line for each request.
func tell(template string) string {
	var log strings.Builder

	for n, request := range story {
		// Such a log cannot say that a request was not a GET.
		if request.method != "GET" && !strings.Contains(template, "<method>") && !strings.Contains(template, "<line>") {
			continue
		}

		at := time.Date(2025, time.March, 14, 9+n, 0, 0, 0, time.UTC)
		uri := strings.TrimSuffix(request.path+"?"+request.query, "?")

		log.WriteString(strings.NewReplacer(
			"<n>", fmt.Sprint(n), "<countdown>", fmt.Sprint(9-n), "<ip>", fmt.Sprint("198.51.100.", n+1),
			"<method>", request.method, "<host>", request.host, "<path>", request.path, "<relative>", request.path[1:],
			"<query>", request.query, "<query->", cmp.Or(request.query, "-"), "<uri>", uri, "<line>", request.method+" "+uri+" HTTP/1.1",
			"<status>", fmt.Sprint(request.status), "<size>", fmt.Sprint(request.size),
			"<clf>", at.Format("02/Jan/2006:15:04:05 -0700"), "<haproxy>", at.Format("02/Jan/2006:15:04:05.000"),
			"<iso>", at.Format(time.RFC3339), "<epoch>", fmt.Sprint(at.Unix()),
			"<date>", at.Format(time.DateOnly), "<german>", at.Format("02.01.06"), "<time>", at.Format(time.TimeOnly),
		).Replace(template) + "\n")
	}

	return log.String()
}

type shapeCase struct {
	name, log, refusal, want string
	options                  Options
}

func shapeCases(t testing.TB) (cases []shapeCase) {
	content, err := os.ReadFile("testdata/shapes.txt")
	if err != nil {
		t.Fatal(err)
	}

	for _, text := range strings.Split(string(content), "\n== ")[1:] {
		lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
		c := shapeCase{name: lines[0], want: storyRead}

		for _, line := range lines[1:] {
			switch mark, rest, _ := strings.Cut(line, " "); mark {
			case "^":
				c.log += rest + "\n"
			case "?":
				c.refusal = rest
			case "!":
				c.want = strings.NewReplacer("http://shop.test", "", "http://blog.test", "").Replace(storyRead)
			case "--":
				flag, value, _ := strings.Cut(rest, " ")
				err = map[string]func(string) error{"field": c.options.SetField, "log-format": c.options.SetLogFormat}[flag](value)
			default:
				c.log += tell(line)
			}

			if err != nil {
				t.Fatalf("%s: %v", c.name, err)
			}
		}

		cases = append(cases, c)
	}

	return cases
}

func TestEveryShapeIsReadRightlyOrRefused(t *testing.T) {
	for _, c := range shapeCases(t) {
		if c.refusal != "" {
			if got, _, err := read(c.log); err == nil || !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("%s: want a refusal with %q, got %q, %v", c.name, c.refusal, got, err)
			}

			if c.options == (Options{}) {
				continue
			}
		}

		got, summary, err := readWith(c.options, c.log)
		if err != nil || got != c.want || summary.Seconds != 8*3600 || summary.LeftOutBytes == 0 || len(summary.Warnings) > 0 {
			t.Errorf("%s: read %q, %+v, %v", c.name, got, summary, err)
		}
	}
}

func TestTheFieldsAreReported(t *testing.T) {
	const shared = "request:$request size:$body_bytes_sent status:$status time:$time_local]"

	for template, want := range map[string]string{
		`<ip> - - [<clf>] "<line>" <status> <size> "-" "-"`:                        "an access log (combined) map[" + shared + " [host] []",
		`<ip> - - [<clf>] "<line>" <status> <size> "-" "-" 7 site=a rt=1 HIT`:      "an access log (combined) map[" + shared + " [host] [extra1 extra2 rt site]",
		`<host> <ip> - - [<clf>] "<line>" <status> <size>`:                         "an access log (common after a host) map[host:extra0 " + shared + " [] []",
		`HIT <ip> - - [<clf>] "<line>" <status> <size>`:                            "an access log (common after a host) map[" + shared + " [host] [extra0]",
		`{"host":"<ip>","a":{"b":1},"request":{"uri":"<uri>"},"bytes":1,"id":<n>}`: "JSON Lines map[key:request.uri size:bytes] [host method status] [host]",
		`{"path":"http://<host><path>","bytes":1,"method":"GET","n":200}`:          "JSON Lines map[key:path method:method size:bytes] [query status] [n]",
		`<ip> - - [<clf>] "<line>" <status> <size> "-" "-" "one.test"`:             "an access log (nginx main) map[" + shared + " [host] [$http_x_forwarded_for]",
	} {
		_, summary, err := read(tell(template))
		if err != nil {
			t.Fatal(err)
		}

		if format := summary.Formats[0]; fmt.Sprint(format.Name, " ", format.Fields, format.Missing, format.Unused) != want {
			t.Errorf("%s: got %+v", template, format)
		}
	}
}

func TestAShapeMayChangeAfterTheSample(t *testing.T) {
	const repeats = 100

	old := strings.Repeat(tell(`<ip> - - [<clf>] "<line>" <status> <size> "-" "curl"`), repeats)

	got, summary, err := read(old + tell(`<host>:80 <ip> - - [<clf>] "<line>" <status> <size>`) + tell(`<ip> - - [<clf>] "<line>" <status> 80 <size>`))
	if err != nil || len(old) < sampleSize || !strings.HasSuffix(got, storyRead) || summary.Requests != 5*(repeats+1) {
		t.Fatalf("%+v, %v", summary, err)
	}

	if last := summary.Skipped[len(summary.Skipped)-1]; last.Reason != reasons[twoSizes] || last.Lines != int64(len(story)) {
		t.Errorf("skipped %+v", last)
	}
}

func TestALaterHeaderReplacesTheFirst(t *testing.T) {
	for _, content := range []string{
		"url,size,status\n/a,1,200\nstatus,size,url\n200,2,/b\n",
		"#Fields: cs-uri-stem sc-bytes cs-bytes\n/a 1 9\n#Date: today\n#Fields: cs-bytes cs-uri-stem sc-bytes\n9 /b 2\n",
	} {
		if got, summary, err := read(content); got != "/a=1 /b=2" || len(summary.Skipped) > 0 {
			t.Errorf("%q: read %q, %+v, %v", content, got, summary, err)
		}
	}
}

func TestAWrongFlagIsAnError(t *testing.T) {
	combined := tell(`<ip> - - [<clf>] "<line>" <status> <size> "-" "curl"`)

	for _, c := range []struct{ format, field, log, want string }{
		{format: `%h %l %u %t %>s "%r" %b`, log: combined, want: `the format has "%>s \"" where the line has "\"GET /app.css`},
		{format: `$remote_addr - - [$time_local] "$request" $status $request_length`, log: combined, want: "no field for the size"},
		{field: "size=octets", log: "url,bytes\n/a,1\n", want: "no such field, only: bytes, url"},
		{field: "size=octets", log: "1 a 1\n", want: "its fields have no names"},
		{field: "size=url", log: "key,url,bytes\na,/a,1\n", want: "size is not a whole number"},
		{field: "colour=red", want: "ROLE is one of key, "},
	} {
		var options Options

		set, value := options.SetField, c.field
		if c.format != "" {
			set, value = options.SetLogFormat, c.format
		}

		err := set(value)
		if err == nil {
			_, _, err = readWith(options, c.log)
		}

		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", value, err, c.want)
		}
	}
}
