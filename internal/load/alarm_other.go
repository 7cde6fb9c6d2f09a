//go:build !linux

package load

import "time"

// alarm is the runtime's sleep, which kqueue makes precise.
type alarm struct{}

func newAlarm() (*alarm, error) {
	return &alarm{}, nil
}

func (*alarm) sleep(duration time.Duration) error {
	time.Sleep(duration)
	return nil
}

func (*alarm) close() {}
