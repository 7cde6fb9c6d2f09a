package book

import (
	"errors"

	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/signals"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

var errGone = errors.New("the object left the book while it was being read")

// ReadHead reads and verifies an object's head record, which includes a small body. The
// slices in head point into the returned buffer, which the caller must release.
//
// To keep disk hits cheap it does not hold the extent, so the space may be reused during the
// read. The checksums reveal that. Where they are off, ReadHead asks the index afterwards
// whether the record is still in the same place.
func (b *Book) ReadHead(ref Ref, head *format.Head) (*store.ReadBuffer, error) {
	extent, live := b.headExtent(ref)

	for live {
		device := b.Store(extent.Store).Online.Load()
		if device == nil {
			return nil, store.ErrOffline
		}

		tried := extent

		buffer, err := device.Read(extent)
		if errors.Is(err, salvage.ErrUnreadable) {
			// The cleaner may have moved the record off the bad sector meanwhile.
			if extent, live = b.headExtent(ref); extent != tried {
				continue
			}
		}

		if err != nil {
			return nil, err
		}

		if err = head.Decode(buffer.Bytes, b.UID); err == nil && device.Config.VerifyChecksum {
			err = head.VerifyBody(b.UID)
		}

		good := err == nil && uint32(head.Sequence) == ref.Sequence
		if good && device.Config.VerifyChecksum && !head.Description.Unsummed {
			return buffer, nil
		}

		if extent, live = b.headExtent(ref); good && extent == tried {
			return buffer, nil
		}

		buffer.Release()

		if live && extent == tried {
			device.Counters.ChecksumFailures.Add(1)

			return nil, format.ErrChecksum
		}
	}

	return nil, errGone
}

// descriptionReader reads descriptions from the slot table on the book's device.
type descriptionReader struct {
	slots *ledger.SlotReader
	down  *signals.Breaker
}

// read returns an object's description and whole sequence number. It returns
// ledger.ErrBadSlot if the slot is damaged, or if no checkpoint has written it yet.
// Any other error takes the book out of service.
func (r descriptionReader) read(ref Ref) (description format.Description, sequence uint64, err error) {
	if sequence, err = r.slots.Sequence(ref.Slot); err == nil {
		if uint32(sequence) != ref.Sequence {
			return description, 0, ledger.ErrBadSlot
		}

		description, _, err = r.slots.Read(ref.Slot, sequence)
	}

	if err != nil && !errors.Is(err, ledger.ErrBadSlot) {
		err = failOn(r.down, "reading slots", err)
	}

	return description, sequence, err
}
