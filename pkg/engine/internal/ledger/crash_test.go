package ledger

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/aio"
	"mse/pkg/counter"
	"mse/pkg/format"
)

const (
	bookPath = "/book"
	bookSize = 1280 << 10

	// smallestSlotCount is a number of slots that every geometry of these tests has.
	smallestSlotCount = format.SlotsPerGroup + format.QuickslotsPerBlock
)

func must(t rapid.TB, err error) {
	t.Helper()

	if err != nil {
		t.Fatal(err)
	}
}

func geometryOf(t rapid.TB, size int64) format.Geometry {
	geometry, err := format.NewGeometry(size, size, size)
	must(t, err)

	return geometry
}

// newBook returns a simulated file system with an empty book that lists one store.
func newBook(t rapid.TB, seed uint64, alignment int) *aio.Simulation {
	disk := aio.NewSimulation(seed)
	disk.SetAlignment(alignment)

	super := format.Superblock{UID: 1, ID: "book", Clean: true, Geometry: geometryOf(t, bookSize)}
	super.Stores[0] = format.StoreEntry{ID: "store", UID: 2, Size: 1 << 20}

	device, err := disk.Open(bookPath, aio.Options{Mode: aio.Create})
	must(t, err)
	must(t, errors.Join(device.Resize(super.Size), WriteSuperblock(device, &super), device.Close()))

	return disk
}

// crashTest drives one book through commits and crashes. It runs in one goroutine, so a
// seed replays exactly.
type crashTest struct {
	disk   *aio.Simulation
	limits Limits
	image  *Image
	writer *Writer

	// allowed has the states that a start may find: the acknowledged state, and after an
	// interrupted change also the state with that change.
	allowed []model

	// badCopy is the only copy whose sectors go bad, so the other copy always survives.
	badCopy int

	// A run either resizes the book or has bad sectors in its journals, because a resize
	// would move such a sector into the tables or into the other copy.
	resizes bool
}

// TestBookKeepsWhatWasAcknowledged checks that every start finds all acknowledged commits,
// and an interrupted commit either whole or not at all.
func TestBookKeepsWhatWasAcknowledged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := &crashTest{
			disk:    newBook(t, rapid.Uint64().Draw(t, "seed"), rapid.SampledFrom([]int{512, 4096}).Draw(t, "alignment")),
			allowed: []model{{objects: map[uint32]modelObject{}}},
			badCopy: rapid.IntRange(0, format.Copies-1).Draw(t, "bad copy"),
			resizes: rapid.Bool().Draw(t, "resizes"),
			limits: Limits{
				SlotRequests:      rapid.IntRange(1, 8).Draw(t, "slot requests"),
				QuickslotRequests: rapid.IntRange(1, 8).Draw(t, "quickslot requests"),
				Unfolded:          rapid.SampledFrom([]int64{0, 1 << 20}).Draw(t, "unfolded"),
			},
		}

		c.start(t)

		t.Repeat(map[string]func(*rapid.T){
			"commit":       c.commit,
			"many commits": c.commitMany,
			"checkpoint":   func(t *rapid.T) { c.attempt(t, c.writer.Checkpoint) },
			"carry":        c.carry,
			"set stores":   c.setStores,
			"stop":         c.stop,
			"crash":        c.crash,
		})

		c.crash(t)
	})
}

// interrupt may end the process at one of the operation's writes or syncs, and reports whether it did.
func (c *crashTest) interrupt(t *rapid.T, operation func() error) (interrupted bool) {
	disk, kill := c.disk, rapid.Bool().Draw(t, "kill")

	if rapid.Bool().Draw(t, "interrupt") {
		remaining := rapid.IntRange(1, 16).Draw(t, "at operation")

		disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
			if operation.Kind == aio.KindRead {
				return fault
			}

			if remaining--; remaining == 0 && kill {
				disk.Kill()
			} else if remaining == 0 {
				fault.Effect = aio.CutPower
			}

			return fault
		})
		defer disk.Inject(nil)
	}

	err := operation()
	if errors.Is(err, aio.ErrPowerCut) {
		return true
	}

	must(t, err)

	return false
}

// attempt runs an operation that leads to the last allowed state.
func (c *crashTest) attempt(t *rapid.T, operation func() error) {
	if c.interrupt(t, operation) {
		c.crash(t)
	} else {
		c.allowed = c.allowed[len(c.allowed)-1:]
	}
}

func (c *crashTest) drawCommit(t *rapid.T) (commit func() error) {
	next := c.allowed[0].clone()

	var encoded []byte

	for range rapid.IntRange(1, 4).Draw(t, "changes") {
		for _, change := range next.drawChange(t) {
			encoded = change.Append(encoded)
		}
	}

	c.allowed = append(c.allowed, next)

	return func() error { return c.writer.Commit(encoded, next.sequence) }
}

func (c *crashTest) commit(t *rapid.T) { c.attempt(t, c.drawCommit(t)) }

// commitMany can fill the ring, which single commits seldom do between two checkpoints.
func (c *crashTest) commitMany(t *rapid.T) {
	for range rapid.SampledFrom([]int{2, 3, 4, 20}).Draw(t, "commits") {
		must(t, c.drawCommit(t)())
		c.allowed = c.allowed[1:]
	}
}

// carry makes a checkpoint that carries all that it may. A commit can come in the middle of it.
func (c *crashTest) carry(t *rapid.T) {
	const largestCommit = 24 << 10

	taken := c.writer.cutJournal()

	if c.writer.hasRoom(largestCommit) && rapid.Bool().Draw(t, "commit meanwhile") {
		must(t, c.drawCommit(t)())
		c.allowed = c.allowed[1:]
	}

	c.attempt(t, func() error { return c.writer.release(taken, 1) })
}

func (c *crashTest) setStores(t *rapid.T) {
	next := c.allowed[0].clone()
	next.storeGeneration++
	c.allowed = append(c.allowed, next)

	c.attempt(t, func() error {
		return c.writer.SetStores(func(stores *[format.MaxStores]format.StoreEntry) { stores[0].Generation = next.storeGeneration })
	})
}

// stop closes the book cleanly, and may then resize it.
func (c *crashTest) stop(t *rapid.T) {
	if !c.interrupt(t, c.writer.Finish) {
		c.whileStopped(t)
	}

	c.crash(t)
}

func (c *crashTest) whileStopped(t *rapid.T) {
	c.disk = c.disk.Crash()
	if c.read(t); !c.image.Super.Clean {
		t.Fatal("the book is not clean after Finish")
	}

	if c.resizes {
		growth := rapid.Int64Range(0, 2).Draw(t, "growth")
		c.interrupt(t, func() error { return Reshape(c.image, geometryOf(t, bookSize+growth*(300<<10))) })
	}
}

// crash cuts the power, unless the process has just been killed. A sector may go bad too.
func (c *crashTest) crash(t *rapid.T) {
	c.disk = c.disk.Crash()

	super := &c.image.Super
	mirrored := []format.Extent{
		{Offset: format.SuperblockOffsets[c.badCopy], Length: format.BlockSize},
		{Offset: super.RingOffset(c.badCopy), Length: super.RingSize},
		{Offset: super.BanListOffset(c.badCopy, rapid.IntRange(0, 1).Draw(t, "side")), Length: format.SectorSize},
	}

	if area := rapid.IntRange(0, 2*len(mirrored)).Draw(t, "bad area"); area == 0 || area < len(mirrored) && !c.resizes {
		must(t, c.disk.SpoilSector(bookPath, mirrored[area].Offset+rapid.Int64Range(0, mirrored[area].Length-1).Draw(t, "bad byte")))
	}

	c.start(t)
}

// read reads the book, and returns the allowed state that it holds.
func (c *crashTest) read(t *rapid.T) model {
	device, err := c.disk.Open(bookPath, aio.Options{Mode: aio.ReadWrite})
	must(t, err)

	c.image, err = Read(device)
	must(t, err)

	found := readModel(t, c.image)

	index := slices.IndexFunc(c.allowed, found.equal)
	if index < 0 || c.image.Journal.Lost || c.image.BansLost {
		t.Fatalf("journal lost: %v, bans lost: %v, found\n%s\nwant one of\n%v", c.image.Journal.Lost, c.image.BansLost, found, c.allowed)
	}

	return c.allowed[index]
}

// start recovers the book. Recovery may be interrupted too, and is then repeated.
func (c *crashTest) start(t *rapid.T) {
	begin := func() (err error) {
		c.writer, err = Begin(c.image, nil, c.limits, new(counter.Book))

		return err
	}

	found := c.read(t)
	for c.interrupt(t, begin) {
		c.disk = c.disk.Crash()
		found = c.read(t)
	}

	c.allowed = []model{found}
}
