package engine

import (
	"context"
	"maps"
	"slices"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/engine/provision"
)

// rareMoments are stories that lead straight to syncs which random lives seldom need.
// Each ends with a step that the power cuts short.
var rareMoments = map[string]func(*simulation){
	"ledger.Begin": func(s *simulation) {
		// Only below the high-water mark can half of a checkpoint be seen.
		s.begin()
		_ = s.engine.Close()
		s.begin()

		// The process dies with a frame written and not synced.
		s.disk.Inject(func(operation aio.Operation) aio.Fault {
			if operation.Path == "/one" && operation.Kind == aio.KindSync {
				s.disk.Kill()
			}

			return aio.Fault{}
		})

		_ = s.engine.Close()
		s.disk, s.engine = s.disk.Kill(), nil
		s.cutShort(1+s.random.IntN(10), nil, func() { _ = s.open() })
	},
	"ledger.(*Writer).writeTables": func(s *simulation) {
		// A stop ends with a checkpoint.
		s.begin()
		_ = s.engine.Sync()
		s.cutShort(1+s.random.IntN(8), s.everything(), func() { _ = s.engine.Close() })
	},
	"ledger.Reshape": func(s *simulation) {
		s.env.Books[0].BanJournalSize = mib
		s.resize()
		s.begin()
		_, _ = s.engine.Ban("^nothing"), s.engine.Close()

		s.env.Books[0].Size, s.engine = 2*mib, nil
		s.cutShort(20+s.random.IntN(12), s.everything(), s.resize)
	},
	"ledger.readThenWriteSuperblock at 0":     (*simulation).cutDuringStart,
	"ledger.readThenWriteSuperblock at 65536": (*simulation).cutDuringStart,
	"provision.(*job).resizeStore": func(s *simulation) {
		s.env.Books[0].Stores[0].Size = 3 * mib
		s.cutShort(1+s.random.IntN(24), nil, s.resize)
	},
}

// cutDuringStart cuts the power in a start, which writes the superblock several times in a row.
func (s *simulation) cutDuringStart() {
	s.cutShort(5+s.random.IntN(12), nil, func() { _ = s.open() })
	s.demandAWholeSuperblock()
}

// begin starts the engine with nothing against it, and gives it some objects.
func (s *simulation) begin() {
	if err := s.open(); err != nil {
		violate("no start: %v", err)
	}

	for number := range 5 {
		s.write(keyName(number), func() {})
	}
}

func (s *simulation) resize() {
	_, _ = provision.Resize(context.Background(), s.env, provision.Options{FS: s.disk}) // the power may go
}

func (s *simulation) cutShort(fuse int, owed []stored, step func()) {
	s.arm(s.disk, fuse, noMishap)
	s.kill, s.exact = false, true

	step()
	s.die()
	s.inspect(owed)
}

func TestSimulationOfRareMoments(t *testing.T) {
	if raceDetector {
		t.Skip("too slow under the race detector")
	}

	for name, story := range rareMoments {
		for seed := range uint64(60) {
			if _, broken := play(t, seed, new(saboteur), story); broken != "" {
				t.Errorf("%s, seed %d: %s", name, seed, broken)
			}
		}
	}
}

// TestSimulationMissesEverySync shows that the simulation can fail, and that no sync is idle.
func TestSimulationMissesEverySync(t *testing.T) {
	const patience = 20_000

	if raceDetector {
		t.Skip("too slow under the race detector")
	}

	sites := map[string]bool{}
	for seed := range uint64(20) {
		play(t, seed, &saboteur{sites: sites}, (*simulation).manyLives)
	}

	for _, site := range slices.Sorted(maps.Keys(sites)) {
		t.Run(site, func(t *testing.T) {
			story, rare := rareMoments[site]
			if !rare {
				story = (*simulation).manyLives
			}

			for seed := range uint64(patience) {
				if _, broken := play(t, seed, &saboteur{ignored: site}, story); broken != "" {
					t.Logf("seed %d: %.150s", seed, broken)

					return
				}
			}

			t.Error("nothing failed without this sync")
		})
	}
}
