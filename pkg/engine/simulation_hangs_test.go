package engine

import (
	"maps"
	"slices"
	"strings"
	"time"

	"mse/pkg/aio"
)

const (
	// promptly bounds a client's wait for a drive that hangs: it is stalled after 1.4 s at most.
	promptly = 1500 * time.Millisecond

	// It takes a second more if the drive still finishes requests of another kind.
	promptlyIfPartly = promptly + time.Second

	// A purge may also wait two seconds for the statelog.
	promptlyWithStatelog = promptly + 2*time.Second
)

// hangs is the part of the simulation that makes one drive hang for a while, at most
// once in a life.
type hangs struct {
	hangAt    int       // the step before which it begins: -1 for before the start
	hungBook  string    // whose book or store hangs; "" for the statelog
	hungSince time.Time // zero until it begins
	hungFor   time.Duration
}

// planHang decides whether and when a drive hangs in this life.
func (s *simulation) planHang(mishap mishap) {
	const never = -2

	s.hangs = hangs{hangAt: never}

	if s.env.IOTimeout > 0 && mishap == noMishap && !s.damaged && s.random.IntN(4) == 0 {
		s.hangAt = s.random.IntN(30) - 1
	}

	s.hangIfDue(-1)
}

func (s *simulation) hangIfDue(step int) {
	if step != s.hangAt {
		return
	}

	config := pick(s.random, s.env.Books...)
	store := pick(s.random, config.Stores...).Filename

	// The stores' file names start with their book's file name, so that prefix stands for a whole drive.
	hangsOn := pick(s.random,
		func(path string) bool { return path == config.Filename },
		func(path string) bool { return path == store },
		func(path string) bool { return strings.HasPrefix(path, config.Filename) })
	kinds := pick(s.random,
		[]aio.Kind{aio.KindRead},
		[]aio.Kind{aio.KindWrite},
		[]aio.Kind{aio.KindSync},
		[]aio.Kind{aio.KindRead, aio.KindWrite, aio.KindSync, aio.KindOpen, aio.KindClose})

	s.hungBook, s.hungSince = config.ID, time.Now()
	s.hungFor = pick(s.random, 500*time.Millisecond, 3*time.Second, 3*time.Second, s.env.IOTimeout+5*time.Second)

	if s.random.IntN(8) == 0 {
		s.hungBook, kinds, hangsOn = "", []aio.Kind{aio.KindReplace}, func(string) bool { return true }
	}

	time.AfterFunc(s.hungFor, s.disk.Stall(func(operation aio.Operation) bool {
		return hangsOn(operation.Path) && slices.Contains(kinds, operation.Kind)
	}))
}

func (h *hangs) hasHung() bool { return !h.hungSince.IsZero() }

// demandPrompt holds a client's operation to promise 6: no drive makes it wait for long.
func (s *simulation) demandPrompt(what string, limit time.Duration) (done func()) {
	began := time.Now()

	return func() {
		if took := time.Since(began); s.hasHung() && took > limit {
			violate("slow answer: %s took %v while %q hung", what, took, s.hungBook)
		}
	}
}

// demandHealthyAnswers checks that the other book commits and reads from its store
// without any delay, and that a hang which was short has left nothing stalled.
func (s *simulation) demandHealthyAnswers() {
	if !s.hasHung() {
		return
	}

	over := time.Since(s.hungSince) > s.hungFor+time.Second

	for _, device := range s.engine.books.all() {
		healthy := device.config.ID != s.hungBook

		if (healthy || over) && device.anyStalled() {
			violate("false stall: %s", device.config.ID)
		}

		if current := device.current.Load(); healthy && current != nil {
			done := s.demandPrompt("the healthy book", 0)
			err := current.Sync()

			for ref := range current.Objects() {
				if object := s.engine.loader.openStored(device, ref); object != nil {
					if !object.head.Description.IsSlice {
						s.judge(string(object.head.Description.Key), object, s.mayBeDamaged)
					}

					object.Close()
				}

				break
			}

			if ended, _ := s.state(); ended.IsZero() && err != nil {
				violate("the healthy book failed: %v", err)
			}

			done()
		}
	}
}

// forgiveHang withdraws promise 3 for what the hung book took from a second before the hang.
func (s *simulation) forgiveHang() {
	maps.DeleteFunc(s.accepted, func(object stored, accepted time.Time) bool {
		return s.hasHung() && object.book == s.hungBook && accepted.Add(time.Second).After(s.hungSince)
	})
}
