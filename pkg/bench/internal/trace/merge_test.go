package trace

import (
	"fmt"
	"strings"
	"testing"
)

// timed writes a table in which each key is its second.
func timed(seconds ...int) string {
	content := "time,key,size\n"
	for _, second := range seconds {
		content += fmt.Sprintf("%d,%d,1\n", 1_700_000_000+second, second)
	}

	return content
}

func TestFilesAreMergedByTime(t *testing.T) {
	asJSON := `{"ts":1700000004,"key":4,"size":1}` + "\n" + `{"ts":1700000005,"key":"x"}` + "\n" + `{"ts":1700000007,"key":7,"size":1}`

	got, summary, err := readWith(Options{}, timed(8, 9), "", gzipped(timed(3, 5, 6)), asJSON, "url,size,status\n/a,1,404\n", timed(1, 2))
	if err != nil || got != "1=1 2=1 3=1 4=1 5=1 6=1 7=1 8=1 9=1" || summary.Seconds != 8 || len(summary.Formats) != 3 {
		t.Fatalf("read %q, %+v, %v", got, summary, err)
	}

	if got := joinSkips(summary.Skipped); got != "status is not 200 (line 2 of file4); size is not a whole number of bytes (line 2 of file3)" {
		t.Error(got)
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct {
		files         []string
		want, warning string
	}{
		{[]string{timed(2), "key,size\na,1\n", timed(1)}, "2=1 a=1 1=1", "in the order given"},
		{[]string{"1 a 1\n2 b 1\n", "1 c 1\n2 d 1\n"}, "a=1 b=1 c=1 d=1", "in the order given"},
		{[]string{"url,size\n/a?,1\n"}, "/a?=1", "as Squid does"},
		{[]string{"url,size,status\n/a,1,200\n/b,1,\n/c,1,OK\n"}, "/a=1", "1 of the 3 lines are unreadable"},
		{[]string{timed(1), gzipped(timed(1))}, "1=1 1=1", "file1 starts with the same request as file0"},
		{[]string{"time,url,size\n1700000000,/a,1\n", "time,url,size\n1700000001,https://A.test:443/a,1\n"}, "/a=1 http://a.test/a=1", "only 1 of the 2"},
	} {
		if got, summary, err := readWith(Options{}, c.files...); got != c.want || !strings.Contains(fmt.Sprint(summary.Warnings), c.warning) {
			t.Errorf("%q: read %q, %+v, %v", c.files, got, summary, err)
		}
	}
}

func TestOneBadFileStopsTheWorkBeforeItStarts(t *testing.T) {
	if _, err := NewReader(sources(timed(1), "Dear diary"), Options{}); err == nil || !strings.HasPrefix(err.Error(), "file1: not a trace") {
		t.Error(err)
	}
}
