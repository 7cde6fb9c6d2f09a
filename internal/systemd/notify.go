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

const sendTimeout = 5 * time.Second

// Notifier sends one server's notifications. After Stopping or HandOver it sends nothing,
// since a manager would take a later READY=1 to mean that this process serves again.
type Notifier struct {
	mu       sync.Mutex
	finished bool
}

// Ready says that all listeners are open, or that a reload is over, even a failed one.
func (n *Notifier) Ready() error {
	return n.notify("READY=1", false)
}

// Reloading says that a reload has begun. Ready must follow.
func (n *Notifier) Reloading() error {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return err
	}

	return n.notify(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", time.Duration(now.Nano()).Microseconds()), false)
}

// Stopping says that the server is draining.
func (n *Notifier) Stopping() error {
	return n.notify("STOPPING=1", true)
}

// HandOver says that another process is the service's main process from now on. Only the main
// process may say so, and so NotifyAccess=main is enough.
func (n *Notifier) HandOver(pid int) error {
	return n.notify(fmt.Sprintf("MAINPID=%d", pid), true)
}

func (n *Notifier) notify(state string, isLast bool) error {
	n.mu.Lock()
	defer n.mu.Unlock()

	if n.finished {
		return nil
	}

	n.finished = isLast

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
