package admin

import (
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
)

func TestLargeRequestsTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turn := newBodyGate()

		read := func(length int) (done func(), err error) {
			body, done, err := turn.read(httptest.NewRecorder(), httptest.NewRequest("POST", purgePath, strings.NewReader(strings.Repeat("x", length))))
			if err == nil && len(body) != length {
				t.Errorf("read %d bytes of %d", len(body), length)
			}

			return done, err
		}

		firstDone := must(read(maxRequestBytes))
		second := make(chan func(), 1)

		go func() { second <- must(read(smallRequestBytes)) }()

		// Neither a small request nor a refusal waits.
		must(read(smallRequestBytes - 1))()

		if _, err := read(maxRequestBytes + 1); err == nil || !strings.Contains(err.Error(), "the limit is") {
			t.Errorf("an overlong request gave %v", err)
		}

		if synctest.Wait(); len(second) > 0 {
			t.Error("two large requests were read at once")
		}

		firstDone()
		(<-second)()
	})
}
