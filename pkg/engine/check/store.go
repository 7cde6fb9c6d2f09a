package check

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/ledger"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	// headRecordPage is the value of piece.page for a head record.
	headRecordPage = 1<<32 - 1

	pagesPerPiece = 16
)

// piece is the unit of verification: a head record, or some pages of a chunk. A check holds
// all pieces of a store in memory, so the type is kept small.
type piece struct {
	offset   int64
	sequence uint64
	length   uint32
	first    uint32 // the object's first slot
	page     uint32 // the number of the first page, or headRecordPage
	detail   uint32 // for a head record, its digest; for pages, an index into storeChecker.bodies
}

func (p piece) end() int64 { return p.offset + int64(p.length) }

// storeChecker checks one store. It is nil for a store that was not selected.
type storeChecker struct {
	*checker
	name   string
	pieces []piece
	bodies []format.Description // of paged bodies; only the fields that verifying pages needs

	// device and reader are nil if the store could not be opened. Overlapping objects are
	// still found then, since the book has their extents.
	device aio.Device
	reader *salvage.Reader

	failed   bool // the drive stopped answering during the check
	unsummed int  // bodies that were stored without a checksum
}

func (s *storeChecker) readable() bool { return s != nil && s.device != nil && !s.failed }

func (c *checker) openStores() error {
	share := int(c.image.End()) / max(len(c.selection.Book.Stores), 1)

	for _, config := range c.selection.Stores {
		target := mount.StoreTarget(c.image.Super.ID, config)

		opened, err := c.opener.Store(&c.image.Super, config)
		if err != nil {
			opened, err = c.handleUnopenedStore(target, config, err)
		}

		if err != nil {
			return err
		}

		if opened.Device == nil {
			continue
		}

		c.stores[opened.Index] = &storeChecker{checker: c, name: target.Name, device: opened.Device, reader: opened.Reader, pieces: make([]piece, 0, share)}

		if err := c.checkHeader(target, opened); err != nil {
			return err
		}
	}

	return nil
}

// handleUnopenedStore reports a store that did not open, and normally returns no device. The
// exception is a truncated store in a repair: it is extended to its recorded length and
// opened, so that only the objects in the lost part are dropped.
func (c *checker) handleUnopenedStore(target mount.Target, config conf.Store, problem error) (mount.Store, error) {
	code := mount.CodeOf(problem)
	if code == mount.Busy {
		return mount.Store{}, problem
	}

	// A lack of permission is not damage, so it is not a finding.
	if errors.Is(problem, fs.ErrPermission) {
		c.skipStore(target.Name, problem)

		return mount.Store{}, nil
	}

	finding := Finding{Code: Code(code), Device: target.Name, Message: problem.Error(), Repairable: code == mount.Truncated && !c.Quick}
	c.add(finding)

	if !finding.Repairable || !c.Repair {
		c.skipStore(target.Name, nil)

		return mount.Store{}, nil
	}

	device, err := c.opener.Device(target)
	if err != nil {
		return mount.Store{}, err
	}

	index, _ := c.image.Super.StoreIndex(config.ID)
	if err := errors.Join(device.Resize(c.image.Super.Stores[index].Size), device.Close()); err != nil {
		return mount.Store{}, fmt.Errorf("%s: restoring its length: %w", target.Path, err)
	}

	return c.opener.Store(&c.image.Super, config)
}

func (c *checker) checkHeader(target mount.Target, opened mount.Store) error {
	for index, bad := range opened.Copies {
		if bad == nil {
			continue
		}

		// An unreadable copy is reported with the store's other bad sectors.
		if !errors.Is(bad, salvage.ErrUnreadable) {
			c.add(Finding{
				Code: BadStoreHeader, Device: target.Name, Offset: new(format.StoreHeaderOffsets[index]), Repairable: true,
				Message: fmt.Sprintf("copy %d of the store's header is bad; the other is good", index+1),
			})
		}

		if c.Repair {
			return store.WriteHeader(opened.Device, opened.Header)
		}
	}

	return nil
}

// addPieces notes the pieces of an object that the store must hold.
func (s *storeChecker) addPieces(object *ledger.Object, description *format.Description) {
	if s == nil {
		return
	}

	head := object.First.Extent
	next := piece{
		offset:   head.Offset,
		sequence: object.First.Sequence,
		length:   uint32(head.Length),
		first:    object.Slots[0],
		page:     headRecordPage,
		detail:   digest(description),
	}
	s.pieces = append(s.pieces, next)

	if s.readable() {
		s.total.Add(object.Bytes())
	}

	if description.Unsummed {
		s.unsummed++
	}

	if len(object.Chunks) == 0 {
		return
	}

	next.detail = uint32(len(s.bodies))
	s.bodies = append(s.bodies, format.Description{
		Size: description.Size, PageSize: description.PageSize, BodySequence: description.BodySequence, Unsummed: description.Unsummed,
	})

	for page, span := range description.Spans(object.Chunks, pagesPerPiece) {
		next.offset, next.length, next.page = span.Offset, uint32(span.Length), uint32(page)
		s.pieces = append(s.pieces, next)
	}
}

func (s *storeChecker) check() error {
	if s == nil {
		return nil
	}

	slices.SortFunc(s.pieces, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })

	var furthest piece

	for _, next := range s.pieces {
		if next.offset < furthest.end() {
			s.markPieceDamaged(furthest, Overlap, next.offset, "it overlaps another object")
			s.markPieceDamaged(next, Overlap, next.offset, "it overlaps another object")
		}

		if next.end() > furthest.end() {
			furthest = next
		}
	}

	if !s.readable() {
		return nil
	}

	if !s.Quick {
		s.verifyPayload()
	}

	if !s.failed {
		s.reportBadRanges()
	}

	return s.ctx.Err()
}

func (s *storeChecker) markPieceDamaged(piece piece, code Code, offset int64, message string) bool {
	return s.markDamaged(piece.first, piece.sequence, Finding{Code: code, Device: s.name, Message: message, Offset: &offset})
}

func (s *storeChecker) close() error {
	if s == nil || s.device == nil {
		return nil
	}

	return s.device.Close()
}
