package socket

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyBBRIsReplacedOnLoopback(t *testing.T) {
	for before, want := range map[string]string{"bbr": "reno", "cubic": "cubic"} {
		t.Run(before, func(t *testing.T) {
			listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
			if err != nil {
				t.Fatal(err)
			}
			defer listener.Close()

			twin, err := listener.File()
			if err != nil {
				t.Fatal(err)
			}
			defer twin.Close()

			if err := unix.SetsockoptString(int(twin.Fd()), unix.IPPROTO_TCP, unix.TCP_CONGESTION, before); err != nil {
				t.Skipf("cannot choose %s: %v", before, err)
			}

			StopPacingOnLoopback(listener)

			if got, err := unix.GetsockoptString(int(twin.Fd()), unix.IPPROTO_TCP, unix.TCP_CONGESTION); got != want {
				t.Errorf("the algorithm is %q, want %q: %v", got, want, err)
			}
		})
	}
}
