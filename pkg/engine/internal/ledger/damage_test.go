package ledger

import (
	"errors"
	"fmt"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/counter"
	"mse/pkg/format"
)

func readBook(t *testing.T, disk *aio.Simulation) (*Image, error) {
	device, err := disk.Open(bookPath, aio.Options{Mode: aio.ReadWrite})
	must(t, err)

	return Read(device)
}

// tearSuperblock makes one sector of a copy belong to the next generation.
func tearSuperblock(t *testing.T, disk *aio.Simulation, offset, sector int64) {
	block := make([]byte, format.BlockSize)
	must(t, disk.ReadRaw(bookPath, offset, block))

	super, err := format.DecodeSuperblock(block, offset)
	must(t, err)

	super.Generation++
	super.Encode(block, offset)

	start := sector * format.SectorSize
	must(t, disk.WriteRaw(bookPath, offset+start, block[start:][:format.SectorSize]))
}

// A torn copy is normal after a power cut, so one fault in the other copy must not cost the book.
func TestTornSuperblockStandsInForADamagedOne(t *testing.T) {
	faults := map[string]func(disk *aio.Simulation, offset int64) error{
		"bad sector":  func(disk *aio.Simulation, offset int64) error { return disk.SpoilSector(bookPath, offset+2048) },
		"flipped bit": func(disk *aio.Simulation, offset int64) error { return disk.FlipBit(bookPath, offset+100, 0) },
		"overwritten": func(disk *aio.Simulation, offset int64) error {
			return disk.WriteRaw(bookPath, offset, make([]byte, format.BlockSize))
		},
	}

	for name, damage := range faults {
		for torn, offset := range format.SuperblockOffsets {
			for _, sector := range []int64{0, 1, 7} {
				t.Run(fmt.Sprintf("%s, copy %d torn at sector %d", name, torn, sector), func(t *testing.T) {
					disk := newBook(t, 1, format.SectorSize)
					tearSuperblock(t, disk, offset, sector)
					must(t, damage(disk, format.SuperblockOffsets[1-torn]))

					image, err := readBook(t, disk)
					must(t, err)

					_, err = Begin(image, nil, Limits{}, new(counter.Book))
					must(t, err)

					image, err = readBook(t, disk.Crash())
					must(t, errors.Join(err, errors.Join(image.SuperCopies[:]...)))

					if image.Super.ID != "book" || image.Super.Stores[0].ID != "store" {
						t.Errorf("the superblock is %+v", image.Super)
					}
				})
			}
		}
	}
}

func TestTornSuperblockWithADamagedSectorIsNotUsed(t *testing.T) {
	disk := newBook(t, 1, format.SectorSize)
	tearSuperblock(t, disk, format.SuperblockOffsets[0], 1)

	for _, offset := range format.SuperblockOffsets {
		must(t, disk.FlipBit(bookPath, offset+3*format.SectorSize, 0))
	}

	if _, err := readBook(t, disk); !errors.Is(err, format.ErrChecksum) {
		t.Errorf("got %v", err)
	}
}

// The lost write may have recorded a purge, so the checkpoint must keep the journal.
func TestLostQuickslotWriteFailsTheCheckpoint(t *testing.T) {
	disk := newBook(t, 1, format.SectorSize)

	image, err := readBook(t, disk)
	must(t, err)

	writer, err := Begin(image, nil, Limits{}, new(counter.Book))
	must(t, err)
	must(t, writer.Commit((&format.Change{Operation: format.OpFree}).Append(nil), 0))

	disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
		if operation.Kind == aio.KindWrite && operation.Offset == format.QuickslotOffset(0) {
			fault.Effect = aio.Skip
		}

		return fault
	})

	first := writer.Checkpoint()
	disk.Inject(nil)

	if second := writer.Finish(); !errors.Is(first, ErrLostWrite) || !errors.Is(second, ErrLostWrite) {
		t.Errorf("the checkpoint gave %v, and Finish %v", first, second)
	}
}
