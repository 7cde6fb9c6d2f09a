package check

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/zeebo/xxh3"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/format"
)

// checker checks one book and its selected stores.
type checker struct {
	*run
	selection mount.Selection
	image     *ledger.Image
	stores    [format.MaxStores]*storeChecker

	// mu guards the fields below, because the stores are checked in parallel.
	mu      sync.Mutex
	slots   *ledger.SlotReader
	report  Report
	damaged map[book.Ref]bool

	// incomplete has an error for each store that could not be checked. The other stores are
	// still repaired.
	incomplete error
}

func newChecker(r *run, selection mount.Selection) *checker {
	return &checker{run: r, selection: selection, damaged: map[book.Ref]bool{}}
}

func (c *checker) check() (_ Report, err error) {
	if c.image, err = c.opener.Book(c.selection.Book); err != nil {
		if code := mount.CodeOf(err); code != mount.Busy && !errors.Is(err, fs.ErrPermission) {
			c.add(Finding{Code: Code(code), Device: c.selection.Book.ID, Message: err.Error()})
		}

		return c.report, err
	}

	if !c.image.Super.Clean {
		c.report.Unclean = []string{c.selection.Book.ID}
	}

	c.slots = c.image.SlotReader()
	c.checkCopies()
	c.skipUnconfigured()

	if err = c.openStores(); err == nil {
		err = c.image.Scan(c.checkObject, c.noteFault)
	}

	c.listDevices()

	if err == nil {
		err = c.scrubBook()
	}

	if err == nil {
		err = inParallel(len(c.stores), func(index int) error { return c.stores[index].check() })
	}

	if err == nil && c.Repair {
		err = c.repair() // it marks the report's findings, and closes the book
	} else {
		err = errors.Join(err, c.image.Device.Close())
	}

	for _, store := range c.stores {
		err = errors.Join(err, store.close())
	}

	return c.report, err
}

// listDevices names the devices that are being checked in the report. Run adds their totals.
func (c *checker) listDevices() {
	book := BookReport{ID: c.selection.Book.ID, Path: c.selection.Book.Filename, Stores: []string{}}

	for _, store := range c.stores {
		if store.readable() {
			book.Stores = append(book.Stores, store.name)
		}
	}

	c.report.Books = []BookReport{book}
}

func (c *checker) add(finding Finding) {
	c.mu.Lock()
	defer c.mu.Unlock()

	c.report.Findings = append(c.report.Findings, finding)
}

// addBookFinding adds a repairable finding at an offset in the book.
func (c *checker) addBookFinding(code Code, offset int64, message string) {
	c.add(Finding{Code: code, Device: c.image.Super.ID, Message: message, Offset: &offset, Repairable: true})
}

// markDamaged adds a finding about an object, and marks the object for removal by a repair. It
// returns false, and adds nothing, if the object is marked already.
func (c *checker) markDamaged(first uint32, sequence uint64, finding Finding) bool {
	c.mu.Lock()
	defer c.mu.Unlock()

	ref := book.Ref{Slot: first, Sequence: uint32(sequence)}
	if c.damaged[ref] {
		return false
	}

	if description, _, err := c.slots.Read(first, sequence); err == nil {
		finding.identify(&description)
	}

	finding.Repairable = true
	c.damaged[ref] = true
	c.report.Findings = append(c.report.Findings, finding)

	return true
}

func (c *checker) checkCopies() {
	super := &c.image.Super

	for index, err := range c.image.SuperCopies {
		if err != nil && !errors.Is(err, format.ErrTorn) && !errors.Is(err, salvage.ErrUnreadable) {
			c.addBookFinding(BadSuperblock, format.SuperblockOffsets[index], fmt.Sprintf("copy %d of the superblock is bad; the other is good", index+1))
		}
	}

	for _, offset := range c.image.Journal.BadCopies {
		c.addBookFinding(BadJournalCopy, offset, "one copy of a journal frame is bad; the other is good")
	}

	if c.image.Journal.Lost {
		c.addBookFinding(JournalLost, super.RingOffset(0), "both copies of a journal frame are bad; every object must be dropped, because the frame may have purged any of them")
	}

	switch copies := c.image.BadBanCopies; len(copies) {
	case 1:
		c.addBookFinding(BadBansCopy, copies[0], "one copy of the ban journal is bad; the other is good")
	case format.Copies:
		c.addBookFinding(BansLost, copies[0], "both copies of the ban journal are bad; every object older than its newest ban must be dropped")
	}
}

func (c *checker) noteFault(fault ledger.Fault) {
	first := fault.Slots[0]
	finding := Finding{Device: c.image.Super.ID, Offset: new(format.QuickslotOffset(first)), Repairable: true}

	switch fault.Kind {
	case ledger.MaybeBanned:
		return
	case ledger.BadQuickslot:
		if c.image.Reader.Found().Overlap(*finding.Offset, format.QuickslotSize) {
			return // scrubBook reports the whole sector
		}

		finding.Code, finding.Message = BadQuickslot, fmt.Sprintf("quickslot %d does not match its checksum", first)
	case ledger.BrokenChain:
		finding.Code, finding.Message = BrokenChain, fmt.Sprintf("slot %d belongs to an object whose chain of slots is incomplete", first)
	case ledger.BadExtent:
		finding.Code, finding.Message = BadExtent, fmt.Sprintf("the object in slot %d lies outside every store", first)
	}

	if fault.First.Kind == format.First {
		c.markDamaged(first, fault.First.Sequence, finding)
	} else {
		c.add(finding)
	}
}

func (c *checker) checkObject(object *ledger.Object) error {
	first, store := &object.First, c.stores[object.First.Extent.Store]
	if store == nil && !c.selection.Whole {
		return nil
	}

	if first.SliceOf != 0 {
		c.report.Slices++
	} else {
		c.report.Objects++
	}

	finding := Finding{Device: c.image.Super.ID}

	description, length, err := c.slots.Read(object.Slots[0], first.Sequence)

	switch {
	case errors.Is(err, ledger.ErrBadSlot):
		finding.Code, finding.Message = BadSlot, err.Error()
	case err != nil:
		return fmt.Errorf("%s: %w", c.selection.Book.Filename, err)
	case length != len(object.Slots) || !c.matchesQuickslot(first, &description) || !description.Fits(object.Chunks):
		finding.Code, finding.Message = Mismatch, fmt.Sprintf("slot %d and its quickslot describe different objects", object.Slots[0])
	default:
		c.report.Bytes += description.Size
		store.addPieces(object, &description)

		return c.ctx.Err()
	}

	finding.Offset = new(format.SlotOffset(object.Slots[0]))
	c.markDamaged(object.Slots[0], first.Sequence, finding)

	return nil
}

func (c *checker) matchesQuickslot(quickslot *format.Quickslot, description *format.Description) bool {
	secret := c.image.Super.Secret

	if (description.IsParent() || description.IsSlice) && c.image.Super.Features&format.FeatureSlices == 0 {
		return false
	}

	return quickslot.KeyHash == format.KeyHash(secret, description.Key) &&
		quickslot.Variant == format.VariantHash(secret, description.Vary, description.Variant) &&
		quickslot.Tagged == description.Tagged() && quickslot.SliceOf == description.SliceOf() &&
		(quickslot.SoftPurged || quickslot.Deadline == description.Deadline())
}

// digest hashes a description, so that the book's copy can later be compared with the store's
// copy without being kept in memory.
func digest(description *format.Description) uint32 {
	var scratch [format.SlotSize]byte

	return uint32(xxh3.Hash(description.Append(scratch[:0])))
}
