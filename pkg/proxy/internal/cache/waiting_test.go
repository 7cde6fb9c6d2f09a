package cache

import (
	"net/http"
	"testing"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

type waitRecorder bool

func (w *waitRecorder) WillWait() { *w = true }

func TestOnlyAMemoryHitAnnouncesNoWait(t *testing.T) {
	steering := new(scripted)
	c := newTestCache(t, steering)

	for _, test := range []struct {
		name  string
		route policy.Action
		waits bool
	}{
		{"a miss", policy.Next, true},
		{"a hit", policy.Next, false},
		{"a synthetic response", policy.Synth, false},
		{"a pass", policy.Pass, true},
		{"a purge", policy.Purge, true},
	} {
		var waited waitRecorder

		steering.queued = map[string][]policy.Action{"recv": {test.route}}
		request := &message.Request{Method: http.MethodGet, Scheme: "http", Host: "h", Target: "/", Protocol: "HTTP/2.0", Waiter: &waited}

		if err := c.Serve(t.Context(), request, new(statusRecorder)); err != nil || bool(waited) != test.waits {
			t.Errorf("%s: announced a wait: %t; error: %v", test.name, waited, err)
		}

		c.Wait()
	}
}
