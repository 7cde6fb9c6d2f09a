package engine

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/check"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/provision"
)

const livesPerSeed = 6

// simulation runs one seed: a machine on which the engine lives and dies again and
// again, with tools run in between. The seed fixes the operations and the faults;
// the order of goroutines is the runtime's.
type simulation struct {
	// repairedUnsynced means that a repair has followed a SIGKILL, and so has seen writes that a power cut could still undo.
	repairedUnsynced bool

	oracle
	*saboteur
	hangs

	random *rand.Rand
	env    conf.Env
	disk   *aio.Simulation
	engine *Engine

	books     map[string]*book.Book // as last in service
	damaged   bool                  // a mishap has struck since the last repair
	settled   bool                  // the last death was a power cut, so all that is visible is durable
	powerCuts int
}

// play runs a story on a fresh machine, and returns the promise that it broke, if any.
func play(t *testing.T, seed uint64, saboteur *saboteur, story func(*simulation)) (powerCuts int, broken violation) {
	// The addresses that a closed engine has reserved come back only with a collection.
	if seed%10 == 0 {
		runtime.GC()
	}

	saboteur.random, saboteur.lastWrite = rand.New(rand.NewPCG(seed, 1)), map[string]int64{}

	synctest.Test(t, func(*testing.T) {
		s := &simulation{
			oracle:   oracle{versions: map[string]*version{}},
			saboteur: saboteur,
			random:   rand.New(rand.NewPCG(seed, 2)),
			disk:     aio.NewSimulation(seed),
		}

		defer func() {
			if cause := recover(); cause != nil {
				var known bool
				if broken, known = cause.(violation); !known {
					panic(cause)
				}
			}

			// A broken promise may leave a drive hanging, and the bubble's panic over that would hide the report.
			s.disk.Crash()

			if powerCuts = s.powerCuts; s.engine != nil {
				_ = s.engine.Close()
			}
		}()

		s.provision()
		story(s)
	})

	return powerCuts, broken
}

func (s *simulation) manyLives() {
	for range livesPerSeed {
		s.live()
		s.maintain()
	}

	s.finalInspection()
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (s *simulation) provision() {
	random := s.random
	s.env = testEnv(testBook("one", mib, 2*mib, mib), testBook("two", mib, mib))
	s.env.Books = s.env.Books[:pick(random, 1, 1, 2)]
	s.env.MemoryTarget.Bytes = pick[int64](random, mib, 4*mib)
	s.env.Eviction = pick(random, conf.Tiered, conf.TieredSize, conf.LRU)
	s.env.Books[0].Stores[0].DemoteTo = pick(random, "", "", "store2")

	for index := range s.env.Books {
		book := &s.env.Books[index]
		book.BanJournalSize = pick[int64](random, 0, mib, mib)
		book.SlotJournalLineLen = pick(random, 8, 1000)
		book.SlotReserve = pick(random, 0.5, 97)

		for index := range book.Stores {
			book.Stores[index].AllocChunkSize = pick[int64](random, 4*kib, 32*kib, 2*mib)

			// A missing sync shows sooner if every object is written.
			if s.ignored == "" && random.IntN(3) == 0 {
				book.Stores[index].Admit = conf.AdmitSecondRequest
			}
		}
	}

	// The watchdog syncs from its own goroutines, which would hide the caller from syncSite.
	if s.sites != nil || s.ignored != "" {
		s.env.IOTimeout = 0
	}

	s.disk.SetAlignment(pick(random, 512, 4096))

	if _, err := provision.Configure(context.Background(), s.env, provision.Options{FS: s.disk}); err != nil {
		violate("provisioning: %v", err)
	}
}

// die ends the process, and moves on to the machine that is left.
func (s *simulation) die() {
	survivor, powerCut := s.end()
	if s.settled = powerCut; powerCut {
		s.powerCuts++
	}

	if s.engine != nil {
		_ = s.engine.Close()
	}

	_, struck := s.state()
	s.disk, s.engine, s.damaged = survivor, nil, s.damaged || struck

	switch ended, _ := s.state(); {
	case s.damaged:
		s.excuseOutdatedSince(time.Time{})
	case s.hasHung() && s.hungBook == "":
		s.excuseOutdatedSince(s.hungSince.Add(-time.Second))
	case s.syncedAt.After(ended):
		// A clean stop excuses nothing.
	case s.hasHung():
		s.excuseOutdatedSince(ended.Add(-overdueCommit - backlogInterval))
	default:
		s.excuseOutdatedSince(ended.Add(-time.Second))
	}
}

func (s *simulation) open() (err error) {
	s.accepted, s.syncedAt, s.books = map[stored]time.Time{}, time.Time{}, map[string]*book.Book{}

	if s.engine, err = Open(s.env, Options{FS: s.disk, Now: s.wall.Now, FixedMemory: true, CompileBan: compileTestBan}); err == nil {
		s.noteBooks()
		time.Sleep(time.Millisecond)
		s.syncedAt = time.Now()
	}

	return err
}

func (s *simulation) noteBooks() {
	for _, device := range s.engine.books.all() {
		if current := device.current.Load(); current != nil {
			s.books[device.config.ID] = current
		}
	}

	s.observe(s.books)
}

// live runs the engine until its fuse burns down, which may be during recovery.
func (s *simulation) live() {
	mishap := noMishap
	if s.ignored == "" && !s.damaged && s.random.IntN(5) == 0 {
		mishap = pick(s.random, flippedBit, misdirectedWrite, failedTransfer, failedSync, badSector, badSector)
	}

	s.arm(s.disk, 1+s.random.IntN(pick(s.random, 20, 100, 400)), mishap)
	s.planHang(mishap)

	if err := s.open(); err != nil {
		if ended, _ := s.state(); ended.IsZero() {
			violate("no start: %v", err)
		}
	}

	for steps := 0; s.engine != nil && steps < 150; steps++ {
		if ended, _ := s.state(); !ended.IsZero() {
			break
		}

		s.hangIfDue(steps)
		s.step()
		s.noteBooks()
		s.demandHealthyAnswers()
		s.demandNoneOfflineForARead()
	}

	if ended, _ := s.state(); ended.IsZero() && s.random.IntN(3) == 0 && s.engine.Close() == nil {
		s.syncedAt = time.Now().Add(time.Hour)
	}

	s.die()
	s.forgiveHang()
	s.hangs = hangs{}

	ended, _ := s.state()
	s.inspect(s.owed(s.books, ended))
}

// inspect holds the devices to the promises while no engine runs.
func (s *simulation) inspect(owed []stored) {
	if s.damaged {
		return
	}

	demand(owed, s.everything())

	report, err := check.Run(context.Background(), s.env, check.Options{FS: s.disk})
	if report.Findings = slices.DeleteFunc(report.Findings, s.wasHiddenFromRepair); err != nil || len(report.Findings) > 0 {
		violate("fsck: %v, %+v", err, report.Findings)
	}
}

// maintain may run a tool, which may be cut short too.
func (s *simulation) maintain() {
	ctx := context.Background()

	var (
		tool func() error
		owed []stored
	)

	switch choice := s.random.IntN(8); {
	case s.damaged && choice < 6:
		s.repairedUnsynced = s.repairedUnsynced || !s.settled
		tool = func() error {
			_, err := check.Run(ctx, s.env, check.Options{FS: s.disk, Repair: true})

			return err
		}
	case s.damaged:
		return
	case choice == 0:
		owed = s.everything()
		tool = func() error {
			_, err := check.Replay(s.env, check.Options{FS: s.disk})

			return err
		}
	case choice <= 2:
		tool, owed = s.planResize()
	default:
		return
	}

	if !s.settled {
		owed = nil
	}

	s.arm(s.disk, 1+s.random.IntN(60), noMishap)

	err := tool()
	if ended, _ := s.state(); err == nil && ended.IsZero() {
		s.damaged = false
	} else if ended.IsZero() && s.damaged {
		violate("no repair: %v", err)
	}

	s.die()
	s.inspect(owed)
}

// planResize changes the configured sizes. Without force, nothing may be lost.
func (s *simulation) planResize() (tool func() error, owed []stored) {
	for index := range s.env.Books {
		book := &s.env.Books[index]
		book.Size = pick[int64](s.random, mib, mib+64*kib, 2*mib)
		book.Stores[s.random.IntN(len(book.Stores))].Size = pick[int64](s.random, mib, 3*mib/2, 2*mib)
	}

	force := s.random.IntN(2) == 0
	if !force {
		owed = s.everything()
	}

	return func() error {
		_, err := provision.Resize(context.Background(), s.env, provision.Options{FS: s.disk, Force: force})

		return err
	}, owed
}

// finalInspection brings every device back, and looks up every key.
func (s *simulation) finalInspection() {
	s.arm(s.disk, -1, noMishap)

	if err := s.open(); err != nil {
		violate("no start: %v", err)
	}

	for _, device := range s.engine.Devices() {
		if err := s.engine.Online(device.ID); err != nil {
			violate("no return: %v", err)
		}
	}

	for number := range simulatedKeys {
		s.read(keyName(number))
	}

	for _, version := range s.sliced {
		s.readSlices(version)
	}

	s.demandNoOrphans()

	if err := s.engine.Close(); err != nil {
		violate("no stop: %v", err)
	}

	if _, err := check.Run(context.Background(), s.env, check.Options{FS: s.disk, Repair: s.damaged}); err != nil {
		violate("no repair: %v", err)
	}

	s.damaged = false
	s.inspect(nil)
}

func numberFromEnvironment(name string, otherwise int64) int64 {
	if number, err := strconv.ParseInt(os.Getenv(name), 10, 64); err == nil {
		return number
	}

	return otherwise
}

// TestSimulation runs MSE_SOAK_SEEDS seeds from MSE_SOAK_SEED, or a tenth of them under
// the race detector, and more until there have been MSE_SOAK_CUTS power cuts.
func TestSimulation(t *testing.T) {
	first, wantedCuts := numberFromEnvironment("MSE_SOAK_SEED", 0), numberFromEnvironment("MSE_SOAK_CUTS", 0)
	wantedSeeds := numberFromEnvironment("MSE_SOAK_SEEDS", 300)

	if raceDetector {
		wantedSeeds /= 10
	}

	// Each life starts with fresh buffers, which a collector at its usual pace keeps returning to the system.
	defer debug.SetGCPercent(debug.SetGCPercent(800))

	var (
		seeds, cuts atomic.Int64
		workers     sync.WaitGroup
	)

	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for !t.Failed() && (seeds.Load() < wantedSeeds || cuts.Load() < wantedCuts) {
				seed := first + seeds.Add(1) - 1

				powerCuts, broken := play(t, uint64(seed), new(saboteur), (*simulation).manyLives)
				if cuts.Add(int64(powerCuts)); broken != "" {
					t.Errorf("seed %d: %s", seed, broken)
				}
			}
		})
	}

	workers.Wait()
	t.Logf("%d seeds, %d power cuts", seeds.Load(), cuts.Load())
}

func keyName(number int) string { return fmt.Sprintf("key%02d", number) }
