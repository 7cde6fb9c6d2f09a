package cache

import (
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/proxy/internal/message"
)

func TestOnlyAFillInTheEngineKeepsItsTurn(t *testing.T) {
	for outside, want := range map[bool]time.Duration{true: gateLease, false: maxGateLeases * gateLease} {
		synctest.Test(t, func(t *testing.T) {
			narrow, began := newGate(0), time.Now()

			first := narrow.enter(message.UnknownLength)
			defer first.leave()

			first.outside.Store(outside)
			narrow.enter(ungatedSize + 1).leave()

			if waited := time.Since(began); waited != want {
				t.Errorf("with the first outside = %v, the second waited %v, not %v", outside, waited, want)
			}
		})
	}
}
