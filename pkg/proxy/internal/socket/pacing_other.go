//go:build !linux

package socket

import "net"

// StopPacingOnLoopback does nothing, because these systems do not pace by default.
func StopPacingOnLoopback(net.Listener) {}
