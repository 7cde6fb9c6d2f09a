package scripttest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
)

// The ports lie below those that the kernel gives to outgoing connections,
// which could otherwise take one while its server is down.
const (
	firstPort    = 12000
	portCount    = 18000
	portAttempts = 100
)

// reserveAddress finds a free TCP port. It holds the UDP port of the same
// number until release, which keeps other scripts and test processes away.
func reserveAddress() (address string, release func(), err error) {
	for range portAttempts {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(portCount))

		claim, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}

		if listener, err := net.Listen("tcp", address); err == nil {
			listener.Close()

			return address, func() { claim.Close() }, nil
		}

		claim.Close()
	}

	return "", nil, errors.New("no free loopback port")
}

// address returns a variable's address, and first sets it to a free one if it is empty.
func (s *script) address(variable string) string {
	if s.Getenv(variable) == "" {
		address, release, err := reserveAddress()
		s.Check(err)
		s.Defer(release)
		s.Setenv(variable, address)
	}

	return s.Getenv(variable)
}

func portCommand(s *script, args []string) (string, error) {
	s.usage(len(args) == 1, "port VAR")
	s.Setenv(args[0], "")
	s.address(args[0])

	return "", nil
}
