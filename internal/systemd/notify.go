// Package systemd tells a service manager how the server is doing, by the
// protocol of sd_notify(3). Without $NOTIFY_SOCKET it does nothing.
package systemd

import (
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const sendTimeout = 5 * time.Second

// Ready says that all listeners are open, or that a reload is over, be it a failed one.
func Ready() error {
	return notify("READY=1")
}

// Reloading says that a reload has begun. Ready must follow.
func Reloading() error {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return err
	}

	return notify(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", time.Duration(now.Nano()).Microseconds()))
}

// Stopping says that the server is draining.
func Stopping() error {
	return notify("STOPPING=1")
}

func notify(state string) error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}

	connection, err := net.Dial("unixgram", socket)
	if err != nil {
		return fmt.Errorf("notify the service manager: %w", err)
	}
	defer connection.Close()

	if err := connection.SetWriteDeadline(time.Now().Add(sendTimeout)); err != nil {
		return err
	}

	_, err = connection.Write([]byte(state))

	return err
}
