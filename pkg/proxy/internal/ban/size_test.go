package ban

import (
	"strings"
	"testing"
)

func TestBansTellTheirSize(t *testing.T) {
	for _, form := range []string{`obj.url ~ PATTERN`, `obj.status == 404 || obj.url matches "PATTERN"`} {
		bytesOf := func(pattern string) (int, error) {
			test, err := Compile(strings.Replace(form, "PATTERN", pattern, 1))

			return test.Bytes, err
		}

		if bytes, err := bytesOf("^/images/.*[.]png$"); err != nil || bytes > 4<<10 {
			t.Errorf("%s: an ordinary pattern takes %d bytes (%v)", form, bytes, err)
		}

		if bytes, err := bytesOf("(abc){1000}"); err != nil || bytes < 200<<10 {
			t.Errorf("%s: a repeated pattern takes %d bytes (%v)", form, bytes, err)
		}

		if _, err := bytesOf(strings.Repeat("(abc){1000}", 100)); err == nil || !strings.Contains(err.Error(), "more than 2m") {
			t.Errorf("%s: a huge pattern gave %v", form, err)
		}
	}
}
