// Package systemd tells a service manager how the server is doing, by the
// protocol of sd_notify(3). Without $NOTIFY_SOCKET it does nothing.
package systemd

import (
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	sendTimeout   = 5 * time.Second
	stoppingState = "STOPPING=1"
)

// Notifier sends one server's notifications. After Stopping it sends nothing, since a
// manager would take a later READY=1 to mean that the server runs again.
type Notifier struct {
	mu       sync.Mutex
	stopping bool
}

// Ready says that all listeners are open, or that a reload is over, even a failed one.
func (n *Notifier) Ready() error {
	return n.notify("READY=1")
}

// Reloading says that a reload has begun. Ready must follow.
func (n *Notifier) Reloading() error {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return err
	}

	return n.notify(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", time.Duration(now.Nano()).Microseconds()))
}

// Stopping says that the server is draining.
func (n *Notifier) Stopping() error {
	return n.notify(stoppingState)
}

func (n *Notifier) notify(state string) error {
	n.mu.Lock()
	defer n.mu.Unlock()

	if n.stopping {
		return nil
	}

	n.stopping = state == stoppingState

	return send(state)
}

func send(state string) error {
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
