// Package sockets keeps a server's listening sockets, which outlive the process: they may come
// from systemd or from the previous process, and they pass to the next one at a restart.
//
// A Set owns the sockets and their files. It lends them out as listeners that it can pause. While
// they are paused, new connections wait in the kernel's queue for whichever process accepts next.
package sockets

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"
)

// lastCall is how long a socket that the next process does not want goes on accepting, so that
// the connections in its queue are answered and not reset.
const lastCall = 100 * time.Millisecond

// Use is what a socket is for. Its value names the setting.
type Use string

// The uses.
const (
	Clients Use = "serve.listen"
	Admin   Use = "serve.admin"
	Metrics Use = "serve.metrics"
)

// Want is a socket that the configuration asks for.
type Want struct {
	Address string // "host:port", or the path of a Unix socket
	Use     Use
}

// Set is the listening sockets of one process. They are paused until the first Resume. Its
// methods must not be called concurrently.
type Set struct {
	sockets []*socket
	relay   *relay
}

// Open gets a socket for each want: an inherited one if that has the address, or else a new one.
func (s *Set) Open(wants []Want) error {
	var missing []Want

	// Inherited sockets are assigned first, so that bind knows which of them are left over.
	for _, want := range wants {
		if found := s.inherited(want.Address); found == nil {
			missing = append(missing, want)
		} else if err := found.assign(want); err != nil {
			return want.explain(err)
		}
	}

	for _, want := range missing {
		opened, err := s.bind(want)
		if err != nil {
			return want.explain(err)
		}

		s.sockets = append(s.sockets, opened)
	}

	return nil
}

func (w Want) explain(err error) error {
	if w.Use == Clients {
		return err
	}

	return fmt.Errorf("%s: %w", w.Use, err)
}

// inherited returns an unassigned socket for an address, or nil.
func (s *Set) inherited(address string) *socket {
	for _, candidate := range s.sockets {
		if !candidate.wanted && (candidate.address == address || isBoundTo(candidate.Addr(), address)) {
			return candidate
		}
	}

	return nil
}

// Unclaimed returns the addresses of the sockets from systemd that none of the wants names.
func (s *Set) Unclaimed(wants []Want) (addresses []string) {
	for _, candidate := range s.sockets {
		named := slices.ContainsFunc(wants, func(want Want) bool { return isBoundTo(candidate.Addr(), want.Address) })
		if candidate.activated && !named {
			addresses = append(addresses, candidate.Addr().String())
		}
	}

	return addresses
}

// Listen lends out the socket that Open has got for an address. Closing the listener closes the socket.
func (s *Set) Listen(address string) (net.Listener, error) {
	for _, candidate := range s.sockets {
		if candidate.wanted && !candidate.lent && candidate.address == address {
			candidate.lent = true

			return candidate, nil
		}
	}

	return nil, fmt.Errorf("no socket has been opened for %s", address)
}

// Pause stops accepting on all sockets.
func (s *Set) Pause() {
	for _, each := range s.all() {
		each.pause()
	}
}

// Resume accepts on all sockets. It also makes this process their owner: it removes their files
// when it closes them, and it closes the inherited sockets that it does not want.
func (s *Set) Resume() {
	s.sockets = slices.DeleteFunc(s.sockets, func(candidate *socket) bool {
		if !candidate.wanted {
			candidate.Close()
		}

		return !candidate.wanted
	})

	for _, each := range s.all() {
		each.ownsFile.Store(!each.activated)
		each.resume()
	}
}

// Kept tells which inherited sockets this process uses, by their index in the Bequest's labels.
func (s *Set) Kept() (places []int) {
	for place, each := range s.sockets {
		if each.wanted && each.inherited {
			places = append(places, place)
		}
	}

	return places
}

// Leave closes the paused sockets of a process that has handed over. kept is the next process's Kept.
func (s *Set) Leave(kept []int) {
	for place, each := range s.sockets {
		if slices.Contains(kept, place) {
			each.ownsFile.Store(false)
		} else {
			each.resume()
		}
	}

	if len(kept) < len(s.sockets) {
		time.Sleep(lastCall)
	}

	for _, each := range s.all() {
		each.Close()
	}
}

// Close closes all sockets, and both sides of the relay.
func (s *Set) Close() error {
	var errs []error
	for _, each := range s.all() {
		errs = append(errs, each.Close())
	}

	return errors.Join(append(errs, s.relay.sender.Close())...)
}

func (s *Set) all() []*socket {
	return append(slices.Clip(s.sockets), s.relay.receiver)
}
