package ledger

import (
	"testing"

	"mse/pkg/aio"
	"mse/pkg/counter"
	"mse/pkg/format"
)

// scatteredBook has had one object in each of its first blocks of quickslots, and has removed them.
type scatteredBook struct {
	t      *testing.T
	disk   *aio.Simulation
	writer *Writer
}

const scatteredBlocks = 2 * leastCarriedBlocks

func newScatteredBook(t *testing.T) *scatteredBook {
	b := &scatteredBook{t: t, disk: newBook(t, 1, format.BlockSize)}

	var err error

	b.writer, err = Begin(b.image(), nil, Limits{Unfolded: 1 << 20}, new(counter.Book))
	must(t, err)

	var puts, frees []byte

	for block := range uint32(scatteredBlocks) {
		puts = putIn(block*format.QuickslotsPerBlock, 1).Append(puts)
		frees = (&format.Change{Operation: format.OpFree, Slot: block * format.QuickslotsPerBlock}).Append(frees)
	}

	must(t, b.writer.Commit(puts, 1))
	must(t, b.writer.Checkpoint())
	must(t, b.writer.Commit(frees, 1))

	// A checkpoint keeps the last frame, which would hide a lost removal.
	must(t, b.writer.Commit(nil, 1))

	return b
}

func putIn(slot uint32, sequence uint64) *format.Change {
	return &format.Change{
		Operation: format.OpPut, Slot: slot, Next: format.NoSlot,
		Text: (&format.Description{Key: []byte("key")}).Append(nil),
		Quickslot: format.Quickslot{
			Kind: format.First, Last: true, Sequence: sequence,
			Extent: format.Extent{Offset: format.StoreDataStart, Length: 2 * format.Granule},
		},
	}
}

func (b *scatteredBook) image() *Image {
	device, err := b.disk.Open(bookPath, aio.Options{Mode: aio.ReadWrite})
	must(b.t, err)

	image, err := Read(device)
	must(b.t, err)

	return image
}

func (b *scatteredBook) crash() *Image {
	b.disk = b.disk.Crash()

	return b.image()
}

func TestCarriedRemovalsSpareTheTablesAndSurviveACrash(t *testing.T) {
	b := newScatteredBook(t)

	b.disk.Inject(func(operation aio.Operation) aio.Fault {
		if operation.Kind == aio.KindWrite && operation.Offset >= format.QuickslotOffset(0) && operation.Offset < b.writer.geometry.RingOffset(0) {
			t.Errorf("the tables were written at %d", operation.Offset)
		}

		return aio.Fault{}
	})

	// This goes round the ring several times.
	for range 40 {
		must(t, b.writer.CheckpointSparingly())
	}

	if image := b.crash(); image.Journal.Lost || len(readModel(t, image).objects) > 0 {
		t.Errorf("journal lost: %v, found %v", image.Journal.Lost, readModel(t, image))
	}
}

func TestCarriedRemovalSparesALaterObjectInItsSlot(t *testing.T) {
	b := newScatteredBook(t)

	taken := b.writer.cutJournal()
	must(t, b.writer.Commit(putIn(0, 2).Append(nil), 2))
	must(t, b.writer.release(taken, leastCarriedBlocks))

	if found := readModel(t, b.crash()); len(found.objects) != 1 || found.objects[0].First.Sequence != 2 {
		t.Errorf("found %v, want only the later object", found)
	}
}

func TestLossOfACarriedFrameIsNoticed(t *testing.T) {
	b := newScatteredBook(t)

	position, geometry := int64(b.writer.end), b.writer.geometry
	must(t, b.writer.CheckpointSparingly())

	for index := range format.Copies {
		must(t, b.disk.FlipBit(bookPath, geometry.RingOffset(index)+position%geometry.RingSize+format.FrameHeaderSize, 0))
	}

	if !b.crash().Journal.Lost {
		t.Error("the removed objects are back, and the journal counts as whole")
	}
}
