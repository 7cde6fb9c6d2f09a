package trace

import (
	"strings"
	"testing"
)

func TestAReportOfTotalsIsRefused(t *testing.T) {
	if _, _, err := read("url,requests,bytes\n/a,12,1200\n/b,1,50\n"); err == nil || !strings.Contains(err.Error(), "report of totals") {
		t.Errorf("the report gave %v", err)
	}

	if got, _, err := read("url,hits,bytes\n/a,1,100\n/a,2,100\n"); got != "/a=100 /a=100" {
		t.Errorf("a log with a count of hits gave %q and %v", got, err)
	}
}

func TestOnlyNamesWithAnotherUnitAreRefused(t *testing.T) {
	for name, want := range map[string]bool{
		"size_kb": true, "sentMB": true, "Size (KiB)": true, "kbytes": true, "bits": true,
		"bytes": false, "sc-bytes": false, "%b": false, "thumb": false, "chunkbytes": false,
	} {
		if otherUnit.MatchString(name) != want {
			t.Errorf("%s has another unit: %t", name, !want)
		}
	}
}
