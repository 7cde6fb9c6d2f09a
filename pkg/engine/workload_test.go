package engine

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"mse/pkg/aio"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
)

const simulatedKeys = 100

// step does one random thing that a server or its operator would.
func (s *simulation) step() {
	key := keyName(s.random.IntN(simulatedKeys))

	switch choice := s.random.IntN(100); {
	case choice < 2:
		s.stepClock()
	case choice < 4:
		s.engine.Remove([]byte(key))
		s.outdate(key, nil)
	case choice < 14:
		s.stepSlices(key)
	case choice < 45:
		s.write(key, func() {})
	case choice < 46:
		s.write(key, func() { s.write(key, func() {}) })
	case choice < 48:
		s.write(key, func() { s.invalidate(key) })
	case choice < 75:
		s.read(key)
	case choice < 80:
		s.refresh(key)
	case choice < 87:
		s.invalidate(key)
	case choice < 94:
		s.idle(time.Duration(s.random.IntN(1200)) * time.Millisecond)
	case choice < 96:
		s.sync()
	default:
		s.operate()
	}
}

// stepClock sets the wall clock wrong, or right again. It stays so over a restart.
func (s *simulation) stepClock() {
	if wrongBy := s.wall.Offset(); wrongBy != 0 {
		s.wall.Step(-wrongBy)
	} else {
		s.wall.Step(pick(s.random, fourDays, -fourDays, 3*time.Second, -3*time.Second))
	}
}

// idle lets time pass. Objects live for a day, so none may expire whatever the clock shows.
func (s *simulation) idle(duration time.Duration) {
	expired := &s.engine.counters.objects.Expired
	before := expired.Load()

	if time.Sleep(duration); expired.Load() != before {
		violate("lost object: a clock that is off by %v has expired it", s.wall.Offset())
	}
}

func (s *simulation) newVersion(key string, body []byte) (*version, Description) {
	version := &version{name: fmt.Sprint(key, "/", len(s.versions)), key: key, tag: pick(s.random, "", "a", "b", "c", "d", "e")}
	if version.body = body; body == nil {
		version.body = bodyOf(version.name, s.random.IntN(pick(s.random, 100, 5*kib, 40*kib, 200*kib)))
	}

	description := describe(key)
	description.Meta = []byte(version.name)
	description.Lifetime = Lifetime{Stored: s.wall.Now(), Expires: s.wall.Now().Add(24 * time.Hour), Grace: 24 * time.Hour}

	// A long tag makes the description take several slots.
	if version.tag != "" {
		description.Tags = []string{version.tag, strings.Repeat("x", pick(s.random, 1, 600))}
	}

	s.versions[version.name] = version

	return version, description
}

func (s *simulation) randomPlacement() Placement {
	return Placement{Stores: pick(s.random, "", "", "", "", "", "none")}
}

// write stores an object, and runs meanwhile in the middle of its fetch.
func (s *simulation) write(key string, meanwhile func()) {
	defer s.demandPrompt("a write", promptly+promptlyWithStatelog)() // meanwhile may be a purge

	version, description := s.newVersion(key, nil)

	writer, err := s.engine.Create(s.engine.Ticket(), description, s.randomPlacement(), pick(s.random, -1, int64(len(version.body))))
	if err != nil {
		violate("no writer: %v", err)
	}
	defer writer.Abort()

	half := len(version.body) / 2
	_, err = writer.Write(version.body[:half])

	meanwhile()

	// Two clients that share the fetch take its object off probation.
	if writer.plan.awaited != nil && s.random.IntN(4) == 0 {
		for range 2 {
			if reader, err := writer.Open(); err == nil {
				defer reader.Close()
			}
		}
	}

	if _, rest := writer.Write(version.body[half:]); errors.Join(err, rest) == nil && writer.Commit() == nil {
		s.outdate(key, version)
	}
}

// mayBeDamaged reports whether a body may fail in the middle.
func (s *simulation) mayBeDamaged() bool {
	ended, struck := s.state()

	return s.damaged || struck || s.hasHung() || !ended.IsZero()
}

func (s *simulation) read(key string) {
	defer s.demandPrompt("a read", promptlyIfPartly)()

	if object, err := s.engine.Lookup([]byte(key), nil); err == nil {
		defer object.Close()

		s.judge(key, object, s.mayBeDamaged)
	}
}

func (s *simulation) refresh(key string) {
	object, err := s.engine.Lookup([]byte(key), nil)
	if err != nil {
		return
	}
	defer object.Close()

	old := s.judge(key, object, s.mayBeDamaged)
	version, description := s.newVersion(key, old.body)
	s.noteSlicing(version, old.slicing)

	if s.random.IntN(4) == 0 {
		s.invalidate(key)
		version.purged = version.purged || old.purged
	}

	if s.engine.Refresh(object, description) == nil {
		s.outdate(key, version)
	}
}

func (s *simulation) invalidate(key string) {
	defer s.demandPrompt("an invalidation", promptlyWithStatelog)()

	var (
		matches func(*version) bool
		err     error
	)

	mode, tag, prefix := pick(s.random, Hard, Hard, Soft), pick(s.random, "a", "b", "c", "d", "e"), key[:len(key)-1]

	switch s.random.IntN(6) {
	case 0:
		mode, matches = Hard, func(v *version) bool { return strings.HasPrefix(v.key, prefix) }
		err = s.engine.Ban(pick(s.random, "^", "meta ^") + prefix)
	case 1:
		matches = func(v *version) bool { return v.tag == tag }
		_, err = s.engine.PurgeTags([]string{tag}, mode)
	default:
		matches = func(v *version) bool { return v.key == key }
		_, err = s.engine.Purge([]byte(key), mode)
	}

	for _, version := range s.versions {
		if err == nil && matches(version) {
			version.purged, version.softPurged = version.purged || mode == Hard, true
		}
	}
}

func (s *simulation) sync() {
	began := time.Now()

	if s.engine.Sync() == nil && !s.mayBeDamaged() {
		s.syncedAt = began
	}

	if current := pick(s.random, s.engine.books.all()...).current.Load(); current != nil && s.random.IntN(2) == 0 {
		_ = current.Checkpoint() // a failure takes the book offline
	}
}

// operate mostly brings devices back, so that they are mostly in service.
func (s *simulation) operate() {
	devices := s.engine.Devices()

	if s.random.IntN(3) == 0 {
		_ = s.engine.Offline(pick(s.random, devices...).ID) // the power may be gone

		return
	}

	for _, device := range devices {
		if device.Online {
			continue
		}

		// What a book drops as it catches up is not owed, even if it never gets to serve.
		delete(s.books, device.ID)

		if err := s.engine.Online(device.ID); err != nil && !s.mayBeDamaged() {
			violate("no return: %v", err)
		}
	}
}

// everything returns the objects that are in the books now.
func (s *simulation) everything() (objects []stored) {
	for _, config := range s.env.Books {
		image, err := mount.NewOpener(s.disk, aio.ReadOnly, nil).Book(config)
		if err == nil {
			err = errors.Join(image.Scan(func(object *ledger.Object) error {
				objects = append(objects, stored{config.ID, book.Ref{Slot: object.Slots[0], Sequence: uint32(object.First.Sequence)}})

				return nil
			}, func(ledger.Fault) {}), image.Device.Close())
		}

		if err != nil {
			violate("lost book: %v", err)
		}
	}

	return objects
}
