package aio

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

const simulatedPath = "/device"

func simulate(t *testing.T, seed uint64) (*Simulation, Device) {
	simulation := NewSimulation(seed)

	device, err := simulation.Open(simulatedPath, Options{Mode: Create, Requests: 2})
	must(t, err)
	must(t, device.Resize(1<<40))

	return simulation, device
}

// blockOf is a request for the first block, with one value in every byte.
func blockOf(value byte) Request {
	buffer := Buffer(BlockSize)
	copy(buffer, bytes.Repeat([]byte{value}, BlockSize))

	return Request{Buffer: buffer}
}

// sectors has a letter for each sector of a block, and checks that none is torn.
func sectors(t *testing.T, simulation *Simulation, offset int64) string {
	t.Helper()

	block := make([]byte, BlockSize)
	must(t, simulation.ReadRaw(simulatedPath, offset, block))

	var letters []byte
	for sector := range slices.Chunk(block, sectorSize) {
		if bytes.Count(sector, sector[:1]) != sectorSize {
			t.Fatal("a sector is torn")
		}

		letters = append(letters, max(sector[0], '-'))
	}

	return string(letters)
}

func injectInto(simulation *Simulation, kind Kind, fault Fault) {
	simulation.Inject(func(operation Operation) Fault {
		if operation.Kind == kind {
			return fault
		}

		return Fault{}
	})
}

// outcomes runs a history under many seeds, and collects what the first block ends as.
func outcomes(t *testing.T, history func(*Simulation, Device) *Simulation) map[string]bool {
	seen := map[string]bool{}

	for seed := range uint64(100) {
		outcome := sectors(t, history(simulate(t, seed)), 0)
		if again := sectors(t, history(simulate(t, seed)), 0); again != outcome {
			t.Fatalf("seed %d gave %s and then %s", seed, outcome, again)
		}

		seen[outcome] = true
	}

	return seen
}

func TestCrashKeepsAnyVersionSinceTheSync(t *testing.T) {
	seen := outcomes(t, func(simulation *Simulation, device Device) *Simulation {
		must(t, device.Write(blockOf('a'), blockOf('b')))
		must(t, device.Sync())
		must(t, device.Write(blockOf('c'), blockOf('d')))

		return simulation.Crash()
	})

	all := []byte(fmt.Sprint(seen))
	if !seen["bbbbbbbb"] || !seen["dddddddd"] || len(seen) < 20 || !bytes.Contains(all, []byte("cc")) {
		t.Fatalf("too few outcomes: %v", seen)
	}

	for outcome := range seen {
		if bytes.ContainsAny([]byte(outcome), "a-") {
			t.Fatalf("a synced write was lost: %s", outcome)
		}
	}
}

func TestWritesThatStayAtRisk(t *testing.T) {
	histories := map[string]func(*Simulation, Device) *Simulation{
		"after a kill": func(simulation *Simulation, device Device) *Simulation {
			must(t, device.Write(blockOf('a')))

			survivor := simulation.Kill()
			if got := sectors(t, survivor, 0); got != "aaaaaaaa" {
				t.Fatalf("a kill left %s", got)
			}

			return survivor.Crash()
		},
		"after an ignored sync": func(simulation *Simulation, device Device) *Simulation {
			injectInto(simulation, KindSync, Fault{Effect: Skip})
			must(t, device.Write(blockOf('a')))
			must(t, device.Sync())

			return simulation.Crash()
		},
		"after a failed sync": func(simulation *Simulation, device Device) *Simulation {
			injectInto(simulation, KindSync, Fault{Effect: Fail})
			must(t, device.Write(blockOf('a')))
			wantError(t, device.Sync(), syscall.EIO)

			simulation.Inject(nil)
			wantError(t, device.Sync(), syscall.EIO)
			wantError(t, device.Write(blockOf('b')), syscall.EIO)
			must(t, device.Read(blockOf(0)))

			return simulation
		},
		"made during a sync": func(simulation *Simulation, device Device) *Simulation {
			simulation.Inject(func(operation Operation) Fault {
				if operation.Kind == KindSync {
					must(t, device.Write(blockOf('a')))
				}

				return Fault{}
			})
			must(t, device.Sync())

			return simulation.Crash()
		},
		"cut short by the power": func(simulation *Simulation, device Device) *Simulation {
			injectInto(simulation, KindWrite, Fault{Effect: CutPower})
			wantError(t, device.Write(blockOf('a')), ErrPowerCut)
			wantError(t, device.Read(blockOf(0)), ErrPowerCut)

			return simulation.Crash()
		},
	}

	for name, history := range histories {
		if seen := outcomes(t, history); !seen["aaaaaaaa"] || !seen["--------"] || len(seen) < 5 {
			t.Errorf("%s: only %v", name, seen)
		}
	}
}

func TestNothingWorksAfterACrash(t *testing.T) {
	simulation, device := simulate(t, 1)
	survivor := simulation.Crash()

	_, openError := simulation.Open(simulatedPath, Options{})
	_, readError := simulation.ReadFile(simulatedPath)

	for _, err := range []error{
		openError, readError, simulation.Remove(simulatedPath), simulation.ReplaceFile("/other", nil),
		device.Read(blockOf(0)), device.Write(blockOf(0)), device.Sync(), device.Resize(0), device.Close(),
	} {
		wantError(t, err, ErrPowerCut)
	}

	_, err := survivor.Open(simulatedPath, Options{Mode: ReadWrite})
	must(t, err)
}

func TestSilentDamage(t *testing.T) {
	simulation, device := simulate(t, 1)

	injectInto(simulation, KindWrite, Fault{Effect: Misdirect, Offset: BlockSize + 2*sectorSize})
	must(t, device.Write(blockOf('a')))
	injectInto(simulation, KindWrite, Fault{Effect: Skip})
	must(t, device.Write(blockOf('b')))

	if got := sectors(t, simulation, 0) + sectors(t, simulation, BlockSize); got != "----------aaaaaa" {
		t.Fatalf("the device holds %s", got)
	}

	must(t, simulation.WriteRaw(simulatedPath, BlockSize-1, []byte("xy")))
	must(t, simulation.FlipBit(simulatedPath, BlockSize, 1))

	got := make([]byte, 2)
	must(t, simulation.Crash().ReadRaw(simulatedPath, BlockSize-1, got))

	if string(got) != "x{" {
		t.Fatalf("read %q", got)
	}
}

func TestFreeSpaceFollowsTheFiles(t *testing.T) {
	simulation, device := simulate(t, 1)
	must(t, device.Resize(0))
	simulation.SetFreeSpace(2 * BlockSize)

	wantError(t, device.Resize(3*BlockSize), syscall.ENOSPC)
	must(t, device.Resize(2*BlockSize))
	wantError(t, simulation.ReplaceFile("/other", []byte("x")), syscall.ENOSPC)
	must(t, simulation.Remove(simulatedPath))

	if space, _ := simulation.Space("/"); space.Free != 2*BlockSize {
		t.Fatalf("%d bytes are free", space.Free)
	}
}

func TestSlowDeviceQueuesRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		simulation, device := simulate(t, 1)
		simulation.Inject(func(Operation) Fault {
			time.Sleep(time.Second)
			return Fault{}
		})

		start := time.Now()

		var callers sync.WaitGroup
		for range 6 {
			callers.Go(func() { must(t, device.Read(blockOf(0))) })
			callers.Go(func() { must(t, device.Sync()) })
		}

		synctest.Wait()

		if queued := device.Queued(); queued != 4 {
			t.Errorf("%d requests are queued, want 4", queued)
		}

		callers.Wait()

		// The syncs share turns, and take no slot from the reads.
		if elapsed := time.Since(start); elapsed != 3*time.Second {
			t.Errorf("six reads, two at a time, took %v", elapsed)
		}
	})
}
