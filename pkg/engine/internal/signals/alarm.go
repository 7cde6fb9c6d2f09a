package signals

import (
	"context"
	"sync/atomic"
)

// Alarm is a signal that can be raised and cleared again. Any goroutine may read it,
// but only one at a time may call Set.
type Alarm struct {
	period atomic.Pointer[period]
}

// period lasts from one clearing of an alarm to the next.
type period struct {
	ctx   context.Context
	raise context.CancelFunc
}

// NewAlarm returns an alarm that is clear.
func NewAlarm() *Alarm {
	alarm := new(Alarm)
	alarm.clear()

	return alarm
}

func (a *Alarm) clear() {
	ctx, raise := context.WithCancel(context.Background())
	a.period.Store(&period{ctx, raise})
}

// Set raises or clears the alarm.
func (a *Alarm) Set(raised bool) {
	if raised {
		a.period.Load().raise()
	} else if a.Raised() {
		a.clear()
	}
}

// Raised reports whether the alarm is raised now.
func (a *Alarm) Raised() bool { return a.Context().Err() != nil }

// Context returns a context that ends once the alarm is raised.
func (a *Alarm) Context() context.Context { return a.period.Load().ctx }

// Done returns a channel that is closed once the alarm is raised.
func (a *Alarm) Done() <-chan struct{} { return a.Context().Done() }
