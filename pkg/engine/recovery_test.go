package engine

import (
	"errors"
	"slices"
	"testing"

	"mse/pkg/aio"
	"mse/pkg/engine/check"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/format"
)

func (r *rig) image() *ledger.Image {
	image, err := mount.NewOpener(r.disk, aio.ReadOnly, nil).Book(r.env.Books[0])
	r.must(err)
	r.must(image.Device.Close())

	return image
}

func (r *rig) wipe(path string, offset, length int64) {
	r.must(r.disk.WriteRaw(path, offset, make([]byte, length)))
}

// wipeFrame wipes a frame, counted back from the last, in some copies of the journal.
func wipeFrame(back uint64, copies ...int) func(*rig, *ledger.Image) {
	return func(r *rig, image *ledger.Image) {
		at := int64(image.Journal.End-(back+1)*format.BlockSize) % image.Super.RingSize
		for _, index := range copies {
			r.wipe("/book", image.Super.RingOffset(index)+at, format.BlockSize)
		}
	}
}

func wipeBans(copies ...int) func(*rig, *ledger.Image) {
	return func(r *rig, image *ledger.Image) {
		for _, index := range copies {
			r.wipe("/book", image.Super.BanListOffset(index, 0), 2*image.Super.BanListSize)
		}
	}
}

func flip(path string, offset int64) func(*rig, *ledger.Image) {
	return func(r *rig, _ *ledger.Image) { r.must(r.disk.FlipBit(path, offset, 3)) }
}

func spoil(path string, offset int64) func(*rig, *ledger.Image) {
	return func(r *rig, _ *ledger.Image) { r.spoil(path, offset, 1) }
}

func spoilPayload(offset int64) func(*rig, *ledger.Image) {
	return func(r *rig, _ *ledger.Image) {
		r.damaged = true // without a repair, the sector stays unreadable until its space is reused
		r.spoil("/book.store1", format.StoreDataStart+offset, 1)
	}
}

// spoilFrame makes a frame, counted back from the last, unreadable in some copies of the journal.
func spoilFrame(back int64, copies ...int) func(*rig, *ledger.Image) {
	return func(r *rig, image *ledger.Image) {
		for _, index := range copies {
			r.spoil("/book", frameOffset(image, index, back), 1)
		}
	}
}

func spoilBans(copies ...int) func(*rig, *ledger.Image) {
	return func(r *rig, image *ledger.Image) {
		for _, index := range copies {
			r.spoil("/book", image.Super.BanListOffset(index, image.Super.Bans.Side), 1)
		}
	}
}

// TestRecoveryTable damages a book that a crash has left with objects in its tables,
// a ban in its ban journal, and in its slot journal an object, a purge and another object.
func TestRecoveryTable(t *testing.T) {
	all := []string{"first", "large", "old", "journaled", "last"}
	without := func(key string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(other string) bool { return other == key })
	}

	rows := map[string]struct {
		damage   func(*rig, *ledger.Image)
		findings []check.Code
		left     []string
	}{
		"none":                    {func(*rig, *ledger.Image) {}, nil, all},
		"first superblock":        {flip("/book", 0), []check.Code{check.BadSuperblock}, all},
		"second superblock":       {flip("/book", format.SuperblockOffsets[1]+700), []check.Code{check.BadSuperblock}, all},
		"store header":            {flip("/book.store1", 20), []check.Code{check.BadStoreHeader}, all},
		"last frame, one copy":    {wipeFrame(0, 0), nil, all},
		"last frame, both copies": {wipeFrame(0, 0, 1), nil, without("last")},
		"the purge, one copy":     {wipeFrame(1, 1), []check.Code{check.BadJournalCopy}, all},
		"the purge, both copies":  {wipeFrame(1, 0, 1), []check.Code{check.JournalLost}, nil},
		"the whole journal": {func(r *rig, image *ledger.Image) {
			r.wipe("/book", image.Super.RingOffset(0), image.Super.RingSize)
			r.wipe("/book", image.Super.RingOffset(1), image.Super.RingSize)
		}, []check.Code{check.JournalLost}, nil},
		"bans, one copy":    {wipeBans(0), []check.Code{check.BadBansCopy}, all},
		"bans, both copies": {wipeBans(0, 1), []check.Code{check.BansLost}, []string{"journaled", "last"}},
		"quickslot":         {flip("/book", format.QuickslotOffset(0)), []check.Code{check.BadQuickslot}, without("first")},
		"link":              {flip("/book", format.QuickslotOffset(2)), []check.Code{check.BadQuickslot, check.BrokenChain}, without("large")},
		"slot with tags":    {flip("/book", format.SlotOffset(0)+30), []check.Code{check.BadSlot}, without("first")},
		"head":              {flip("/book.store1", format.StoreDataStart+40), []check.Code{check.BadChecksum}, without("first")},
		"page":              {flip("/book.store1", format.StoreDataStart+90*kib), []check.Code{check.BadChecksum}, without("large")},

		"unreadable superblock":            {spoil("/book", format.SuperblockOffsets[1]), []check.Code{check.BadSector}, all},
		"unreadable store header":          {spoil("/book.store1", 0), []check.Code{check.BadSector}, all},
		"unreadable purge, one copy":       {spoilFrame(1, 0), []check.Code{check.BadJournalCopy, check.BadSector}, all},
		"unreadable purge, both copies":    {spoilFrame(1, 0, 1), []check.Code{check.JournalLost, check.BadSector}, nil},
		"unreadable last frame, both":      {spoilFrame(0, 0, 1), []check.Code{check.JournalLost, check.BadSector}, nil},
		"unreadable unused journal, both":  {spoilFrame(-5, 0, 1), []check.Code{check.BadSector}, all},
		"unreadable bans, one copy":        {spoilBans(1), []check.Code{check.BadBansCopy, check.BadSector}, all},
		"unreadable bans, both copies":     {spoilBans(0, 1), []check.Code{check.BansLost, check.BadSector}, []string{"journaled", "last"}},
		"unreadable quickslots":            {spoil("/book", format.QuickslotOffset(0)), []check.Code{check.BadSector}, []string{"journaled", "last"}},
		"unreadable free quickslots":       {spoil("/book", format.QuickslotOffset(100)), []check.Code{check.BadSector}, all},
		"unreadable page":                  {spoilPayload(90 * kib), []check.Code{check.BadSector}, without("large")},
		"unreadable sector of two objects": {spoilPayload(0), []check.Code{check.BadSector}, []string{"old", "journaled", "last"}},
	}

	for name, row := range rows {
		for _, repair := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				withSmallSectors(t, oneStore(10*mib), func(r *rig) {
					r.crashWithEveryKindOfRecord()
					row.damage(r, r.image())

					var codes []check.Code
					for _, finding := range r.fsck(repair).Findings {
						codes = append(codes, finding.Code)
					}

					if codes = slices.Compact(codes); !slices.Equal(codes, row.findings) {
						t.Errorf("fsck found %v", codes)
					}

					if repair {
						r.mustBeClean()
					}

					r.open()
					r.purgeTag("nobody's", 0)
					r.expect(false, "banned", "purged")

					for _, key := range all {
						r.expect(slices.Contains(row.left, key), key)
					}
				})
			})
		}
	}
}

func (r *rig) crashWithEveryKindOfRecord() {
	r.put("first", 100, "tag")
	r.put("large", 100*kib)

	for _, key := range []string{"old", "banned", "purged"} {
		r.put(key, 100)
	}

	r.must(errors.Join(r.Sync(), r.Ban("^banned"), r.books.all()[0].current.Load().Checkpoint()))
	r.put("journaled", 100)
	r.must(errors.Join(r.Sync(), second(r.Purge([]byte("purged"), Hard))))
	r.put("last", 100)
	r.must(r.Sync())
	r.cutPower()
}

func TestLostWriteOfAQuickslotCannotUndoAPurge(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100)
		r.restart()
		r.must(second(r.Purge([]byte("key"), Hard)))

		r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
			if operation.Kind == aio.KindWrite && operation.Offset == format.QuickslotOffset(0) {
				fault.Effect = aio.Skip
			}

			return fault
		})

		if err := r.Close(); !errors.Is(err, ledger.ErrLostWrite) {
			t.Errorf("closing gave %v", err)
		}

		r.crash()
		r.expect(false, "key")
	})
}

func TestSuperblockCopyThatWentBadIsRewrittenFirst(t *testing.T) {
	withRig(t, oneStore(10*mib), func(r *rig) {
		r.put("key", 100)
		r.must(r.disk.FlipBit("/book", format.SuperblockOffsets[1]+100, 0))

		var order []int64

		r.disk.Inject(func(operation aio.Operation) aio.Fault {
			if operation.Path == "/book" && operation.Kind == aio.KindWrite && operation.Offset <= format.SuperblockOffsets[1] {
				order = append(order, operation.Offset)
			}

			return aio.Fault{}
		})

		r.must(r.books.all()[0].current.Load().Checkpoint())

		if order[0] != format.SuperblockOffsets[1] {
			t.Errorf("the only good copy was written first: %v", order)
		}
	})
}
