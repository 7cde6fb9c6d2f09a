package load

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// alarm sleeps to within microseconds. An idle Go runtime rounds a sleep up to
// a millisecond, which would be counted as the server's latency.
type alarm struct {
	timer      *os.File
	descriptor int
}

func newAlarm() (*alarm, error) {
	descriptor, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}

	return &alarm{timer: os.NewFile(uintptr(descriptor), "timer"), descriptor: descriptor}, nil
}

func (a *alarm) sleep(duration time.Duration) error {
	setting := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(duration))}
	if err := unix.TimerfdSettime(a.descriptor, 0, &setting, nil); err != nil {
		return os.NewSyscallError("timerfd_settime", err)
	}

	var expirations [8]byte

	_, err := a.timer.Read(expirations[:])

	return err
}

func (a *alarm) close() {
	a.timer.Close()
}
