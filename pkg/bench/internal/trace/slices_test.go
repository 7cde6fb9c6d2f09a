package trace

import (
	"testing"

	"mse/pkg/conf"
)

func TestRangesCountAsSlices(t *testing.T) {
	for _, c := range []struct {
		rows, want string
		leftOut    int64
	}{
		{"206,100,bytes 524200-524299/1200000", "/f#0=524288 +/f#1=524288", 0},
		{"206,100,bytes 1199900-1199999/1200000", "/f#2=151424", 0},
		{"206,10,bytes 0-1199999/1200000", "/f#0=524288", 0}, // the client hung up
		{"206,10,bytes 10-19/5000", "/f=5000", 0},
		{"206,600000,bytes=0-", "/f#0=524288 +/f#1=75712", 0},
		{"206,400,bytes=0-99", "/f#0=100", 0}, // the size includes headers
		{"206,10,600000\n/f,206,10,0", "/f#1=75722 /f#0=524288", 0},
		{"206,10,bytes 0-9/600000\n/f,200,600000,-", "/f#0=524288 /f#0=524288 +/f#1=75712", 0},
		{"200,1,-\n/f,206,20,bytes=-20\n/f,206,300,\"bytes=0-9,20-29\"\n/f,206,4000,-\n/f,206,50000,bytes=9-3", "/f=1", 54320},
	} {
		if got, summary, err := read("url,status,bytes,range\n/f," + c.rows); got != c.want || summary.LeftOutBytes != c.leftOut {
			t.Errorf("%q: read %q, %+v, %v", c.rows, got, summary, err)
		}
	}
}

func TestWholeObjectsLeavesRangesOut(t *testing.T) {
	got, summary, err := readWith(Options{WholeObjects: true}, "url,status,bytes,range\n/a,200,10,\n/f,206,30,bytes=0-29\n")
	if got != "/a=10" || summary.LeftOutShare != 0.75 {
		t.Errorf("read %q, %+v, %v", got, summary, err)
	}
}

func TestSlicesHaveTheDefaultSize(t *testing.T) {
	config, err := conf.Parse("mse.toml", []byte("[env]\n"))
	if err != nil || config.Serve.SliceSize != SliceSize {
		t.Errorf("%+v, %v", config, err)
	}
}
