package trace

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
)

// sources makes files of contents. Every other one is a pipe.
func sources(contents ...string) (files []Source) {
	for i, content := range contents {
		open := func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(content)), nil }
		files = append(files, Source{Name: fmt.Sprint("file", i), Open: open, Reopens: i%2 == 0})
	}

	return files
}

func read(content string) (string, Summary, error) {
	return readWith(Options{}, content)
}

// readWith returns a trace's requests as "key=size key=size". A + marks a request that is Continued.
func readWith(options Options, contents ...string) (string, Summary, error) {
	// One line may ask for millions of slices.
	const mostRequests = 200_000

	reader, err := NewReader(sources(contents...), options)
	if err != nil {
		return "", Summary{}, err
	}
	defer reader.Close()

	var requests []string

	for {
		request, err := reader.Next()
		if err == io.EOF || len(requests) == mostRequests {
			return strings.Join(requests, " "), reader.Summary(), nil
		}

		if err != nil {
			return "", Summary{}, err
		}

		mark := ""
		if request.Continued {
			mark = "+"
		}

		requests = append(requests, fmt.Sprintf("%s%s=%d", mark, request.Key, request.Size))
	}
}

func gzipped(content string) string {
	var packed bytes.Buffer

	writer := gzip.NewWriter(&packed)
	writer.Write([]byte(content))
	writer.Close()

	return packed.String()
}

func inUTF16(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
	return func(content string) string {
		wide, _ := unicode.UTF16(order, mark).NewEncoder().String(content)
		return wide
	}
}

// formats all hold the same two requests, a minute apart.
var formats = map[string]string{
	"csv":         "time,key,size\n100,/a,1500\n160,/b,0\n",
	"tsv":         "host\tURL\tBytes\tTimestamp\n\t/a\t1500\t1700000000000\nx\t/b\t0\t1700000060000\n",
	"spreadsheet": "Requests by URL and size\nsep=;\n;;\n Date ;Time;\"Key\";Size (bytes);\n2024-01-02;10:00:00;\"/a\";1.500;\n;;;\n2024-01-02;10:01:00;/b;0,00;\n",
	"quoted":      "id,url,size,time\n1,\"/a\",\"1,500\",2024-01-02T10:00:00Z\nid,url,size,time\n2, \"/b\",0.0,2024-01-02T11:01:00+01:00\n",
	"webcachesim": "# a comment\n100 /a 1500\n160\t/b  0 7\n",
	"common":      "::1 - - [02/Jan/2024:10:00:00 +0000] \"GET /a HTTP/1.1\" 200 1500\nh - al ice [02/Jan/2024:10:01:00 +0000] \"GET /b\" 200 0\n",
	"combined":    "h - - [02/Jan/2024:10:00:00 +0000] \"GET /a HTTP/2.0\" 200 1500 \"-\" \"x \\\" [y]\"\nh - - [02/Jan/2024:10:01:00 +0000] \"GET /b HTTP/1.1\" 200 0 \"-\" \"-\" hit\n",
	"W3C": "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time s-ip cs-method cs-uri-stem s-port c-ip cs(User-Agent) " +
		"cs(Referer) sc-status sc-substatus sc-win32-status sc-bytes time-taken\n2024-01-02 10:00:00 ::1 GET /a 80 ::1 curl - 200 0 0 1500 3\n" +
		"#Software: Microsoft Internet Information Services 10.0\n2024-01-02\t10:01:00\t::1\tGET\t/b\t80\t::1\tcurl\t-\t200\t0\t0\t0\t3\n",
	"json": `{"time":100,"id":7,"url":"\/a","size":1500}` + "\n" + `{"TS":"160","request":{"method":"GET","uri":"/b"},"bytes":"0","status":200}` + "\n",
}

func TestEveryFormatHoweverItIsSaved(t *testing.T) {
	encoder, _ := zstd.NewWriter(nil)

	savers := map[string]func(string) string{
		"as it is":        strings.Clone,
		"gzip":            gzipped,
		"two gzip parts":  func(s string) string { return gzipped(s[:9]) + gzipped(s[9:]) },
		"zstd":            func(s string) string { return string(encoder.EncodeAll([]byte(s), nil)) },
		"byte order mark": func(s string) string { return byteOrderMark + s },
		"CRLF":            strings.NewReplacer("\n", "\r\n").Replace,
		"CR":              strings.NewReplacer("\n", "\r").Replace,
		"blank lines":     strings.NewReplacer("\n", "\n \n").Replace,
		"no last newline": func(s string) string { return strings.TrimSuffix(s, "\n") },
		"UTF-16":          inUTF16(unicode.LittleEndian, unicode.UseBOM),
		"unmarked UTF-16": inUTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"gzipped UTF-16":  func(s string) string { return gzipped(inUTF16(unicode.BigEndian, unicode.UseBOM)(s)) },
	}

	for format, content := range formats {
		for saving, save := range savers {
			got, summary, err := read(save(content))
			if err != nil || got != "/a=1500 /b=0" || summary.Seconds != 60 || len(summary.Skipped) > 0 {
				t.Errorf("%s, %s: read %q, %+v, %v", format, saving, got, summary, err)
			}
		}
	}
}

func TestHostAndQueryArePartOfTheKey(t *testing.T) {
	for _, content := range []string{
		"site:443 client - - [02/Jan/2024:10:00:00 +0000] \"GET /a?b HTTP/1.1\" 200 1",
		"client - - [02/Jan/2024:10:00:00 +0000] \"GET http://site/a?b HTTP/1.1\" 200 1",
		`{"client":"::1","host":"site","url":"/a?b","bytes":1,"complete":true}` + "\n" + `{"url":"/c","bytes":1,"complete":false}`,
		`{"http_host":"site","uri":"/a","args":"b","body_bytes_sent":1}`,
		`{"http_host":"site","request":"GET /a?b HTTP/1.1","args":"b","body_bytes_sent":1}`,
	} {
		if got, _, err := read(content); got != "http://site/a?b=1" {
			t.Errorf("%s: read %q, %v", content, got, err)
		}
	}
}

func TestOracleGeneral(t *testing.T) {
	var content []byte

	// These times start the file as a byte order mark would.
	for _, time := range []uint32{0xfeff, 0xfeff + 60} {
		content = binary.LittleEndian.AppendUint32(content, time)
		content = append(content, "abcdefgh"...)
		content = binary.LittleEndian.AppendUint32(content, 512)
		content = binary.LittleEndian.AppendUint64(content, 1<<64-1)
	}

	got, summary, err := read(string(content) + "cut")

	want := []Skip{{Reason: reasons[cutShort], Lines: 1, FirstLine: 3}}
	if got != "abcdefgh=512 abcdefgh=512" || summary.Seconds != 60 || !reflect.DeepEqual(summary.Skipped, want) {
		t.Errorf("read %q, %+v, %v", got, summary, err)
	}
}

func TestSkippedLinesAreCountedByReason(t *testing.T) {
	got, summary, err := read("method,url,status,size\nGET,/a,200,1\nPOST,/a,200,1\nGET,/a,304,0\nGET,/a,404,9\n" +
		"GET,/a,200,1.5\nGET,/a,b,200,1\nGET,,200,1\n" + strings.Repeat("x", 2*maxLineSize) + "\nget,/b,200,2\n")

	want := []Skip{
		{reasons[notGet], 1, 3, ""}, {reasons[notOK], 2, 4, ""}, {reasons[malformed], 1, 7, ""},
		{reasons[noKey], 1, 8, ""}, {reasons[badSize], 1, 6, ""}, {reasons[tooLong], 1, 9, ""},
	}
	if got != "/a=1 /b=2" || !reflect.DeepEqual(summary.Skipped, want) {
		t.Errorf("read %q, %+v, %v", got, summary.Skipped, err)
	}
}

func TestTimesThatTellNoDuration(t *testing.T) {
	for _, content := range []string{
		"key,size\na,1\nb,1\n",
		"time,key,size\n1,a,1\n2,b,1\n3,c,1\n",
		"time,key,size\n45293.25,a,1\n45296.5,b,1\n",
		"time,key,size\n01/02/2024 10:00,a,1\n02/02/2024 10:00,b,1\n",
	} {
		if _, summary, err := read(content); err != nil || summary.Requests < 2 || summary.Seconds != 0 {
			t.Errorf("%q: %+v, %v", content, summary, err)
		}
	}
}

func TestAClockAgreesWithAFreshOne(t *testing.T) {
	var used clock

	for _, layout := range timeLayouts {
		for _, second := range []int{0, 10, 3, 3, 59, 60, 610, 3600, 3601} {
			text := []byte(time.Date(2010, 10, 10, 10, 10, second, 0, time.FixedZone("CET", 10*3600+10*60)).Format(layout))

			if got, want := used.parse(text), new(clock).parse(text); got != want {
				t.Errorf("%s is %f, want %f", text, got, want)
			}
		}
	}
}

func TestWhatIsNoTraceIsAnError(t *testing.T) {
	long := gzipped(strings.Repeat("1 a 1\n", 100_000))

	for content, want := range map[string]string{
		"":                                 "is empty",
		strings.Repeat("\x00", 4096):       "is empty",
		"time,key,size\n":                  "has no requests",
		"time,key\n1,a\n":                  "no field for the size",
		"\x7fELF\x02\x01\x01\x00\x1b[2J":   `"\x7fELF`,
		"1 a 1\nsome\nother\ntext\n":       "3 of its 4 lines are unreadable",
		"key,size\na,-1\nb,NaN\nc,1e99\n":  "3 lines, the first is line 2",
		"url,size,status\n/a,1,404\n":      "no request that a cache could keep",
		long[:len(long)/2]:                 "cut short",
		gzipped("1 a 1\n2 b 2\n")[:20]:     "cut short",
		"BZh11AY&SY and so on":             "through bzcat",
		"PK\x03\x04 and so on and so on .": "save it as CSV",
	} {
		if _, _, err := read(content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got error %v, want %q", content, err, want)
		}
	}
}

func TestPublicTracesLoad(t *testing.T) {
	for name, want := range map[string]int64{
		"adaptsize.csv.gz": 66987, "adaptsize.webcachesim.tr.gz": 66987, "cloudphysics.oracleGeneral.bin.gz": 113872,
		"elastic-apache.combined.log.gz": 8911, "epa-http.csv.gz": 35215, "nasa-19950801.csv.gz": 27824, "web07.csv.gz": 76118,
	} {
		content, err := os.ReadFile("../../../../../shared/traces/" + name)
		if err != nil {
			t.Skip("the public traces are not beside the project")
		}

		if _, summary, err := read(string(content)); summary.Requests != want {
			t.Errorf("%s: %+v, %v", name, summary, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, content := range formats {
		f.Add(content)
	}

	f.Fuzz(func(t *testing.T, content string) {
		if _, summary, err := read(content); err == nil && (summary.Requests == 0 || summary.Bytes < 0 || !(summary.Seconds >= 0)) {
			t.Errorf("accepted as %+v", summary)
		}
	})
}
