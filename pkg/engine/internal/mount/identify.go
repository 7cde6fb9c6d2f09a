package mount

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// probeSize covers the signatures that file systems, RAID and partition tables leave at either
// end of a device.
const probeSize = 1 << 20

var signatures = []struct {
	offset int
	magic  string
	name   string
}{
	{1080, "\x53\xef", "an ext2, ext3 or ext4 file system"},
	{0, "XFSB", "an XFS file system"},
	{65600, "_BHRfS_M", "a Btrfs file system"},
	{0, "LUKS\xba\xbe", "an encrypted volume"},
	{512, "LABELONE", "an LVM physical volume"},
	{4086, "SWAPSPACE2", "swap space"},
	{510, "\x55\xaa", "a partition table or a boot sector"},
}

// CheckHolds returns a Problem unless the device holds the target. A damaged or outdated
// target counts too: the question is whether deleting it could destroy anything else.
func (o Opener) CheckHolds(target Target) error {
	device, err := o.Device(target)
	if err != nil {
		return err
	}
	defer device.Close()

	var (
		name   string
		copies [format.Copies]error
	)

	if target.IsBook {
		var super format.Superblock

		super, copies, err = ledger.ReadSuperblock(device)
		name = super.ID
	} else {
		var header format.StoreHeader

		header, copies, err = store.ReadHeader(device)
		name = conf.StoreName(header.BookID, header.ID)
	}

	// If one copy is unreadable and mse did not write the other, nothing shows that the device
	// is mse's.
	unproven := errors.Is(err, salvage.ErrUnreadable) && errors.Is(errors.Join(copies[:]...), format.ErrForeign)

	if unproven || errors.Is(err, format.ErrForeign) || err == nil && name != target.Name {
		code, detail := describeContent(device)

		return target.Problem(code, nil, detail)
	}

	return nil
}

// Identify returns the book or store that a path holds, if any. Only the target's Name and
// IsBook are set.
func (o Opener) Identify(path string) (_ Target, found bool) {
	device, err := o.Device(BookTarget(conf.DefaultBook("", path, 0)))
	if err != nil {
		return Target{}, false
	}
	defer device.Close()

	return readIdentity(device)
}

// readIdentity is Identify for an open device.
func readIdentity(device aio.Device) (_ Target, found bool) {
	if super, _, err := ledger.ReadSuperblock(device); err == nil {
		return Target{Name: super.ID, IsBook: true}, true
	}

	header, _, err := store.ReadHeader(device)

	return Target{Name: conf.StoreName(header.BookID, header.ID)}, err == nil
}

// describeContent says what a device holds, once it is known not to hold the target.
func describeContent(device aio.Device) (Code, string) {
	if held, found := readIdentity(device); found {
		return Swapped, fmt.Sprintf("it holds the %s %q", held.Kind(), held.Name)
	}

	info := device.Info()
	size := format.RoundDown(info.Size, format.BlockSize)
	length := int(min(size, probeSize))
	ends := aio.Buffer(2 * length)

	var unreadable salvage.BadRanges

	if length > 0 {
		reader := salvage.NewReader(device, format.SuperblockOffsets)

		var err error
		if unreadable, err = reader.Read(aio.Request{Buffer: ends[:length]}, aio.Request{Buffer: ends[length:], Offset: size - int64(length)}); err != nil {
			return Unreadable, err.Error()
		}
	}

	for _, signature := range signatures {
		if bytes.HasPrefix(ends[min(signature.offset, length):length], []byte(signature.magic)) {
			return Foreign, "it holds " + signature.name
		}
	}

	// A bad sector may hide a signature, so such a device never counts as blank.
	if len(unreadable) > 0 {
		return Foreign, "it may hold other data: " + unreadable[0].Err().Error()
	}

	// A file is blank only if it is empty. A file full of zeros was still made by somebody,
	// who may need it.
	if info.Size == 0 || info.Block && !slices.ContainsFunc(ends, func(b byte) bool { return b != 0 }) {
		return Blank, "nothing has been written to it"
	}

	return Foreign, "it holds other data, not written by mse"
}
