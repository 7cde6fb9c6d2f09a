package book

import (
	"errors"

	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

var errGone = errors.New("the object left the book while it was being read")

// ReadHead reads and verifies the head of an object, with its body if that lies
// in it. The head points into the reading.
//
// It holds nothing, so the space may be reused under it. The checksums show that,
// and without them the book is asked whether the head has stayed in its place.
func (b *Book) ReadHead(ref Ref, head *format.Head) (*store.Reading, error) {
	extent, live := b.Head(ref)

	for live {
		device := b.shelves[extent.Store].Store.Load()
		if device == nil {
			return nil, store.ErrOffline
		}

		tried := extent

		reading, err := device.Read(extent)
		if errors.Is(err, salvage.ErrUnreadable) {
			// The cleaner may have moved the head to a good place meanwhile.
			if extent, live = b.Head(ref); extent != tried {
				continue
			}
		}

		if err != nil {
			return nil, err
		}

		if err = head.Decode(reading.Bytes, b.UID); err == nil && device.Config.VerifyChecksum {
			err = head.VerifyBody(b.UID)
		}

		good := err == nil && uint32(head.Sequence) == ref.Sequence
		if good && device.Config.VerifyChecksum && !head.Description.Unsummed {
			return reading, nil
		}

		if extent, live = b.Head(ref); good && extent == tried {
			return reading, nil
		}

		reading.Release()

		if live && extent == tried {
			device.Counters.ChecksumFailures.Add(1)

			return nil, format.ErrChecksum
		}
	}

	return nil, errGone
}
