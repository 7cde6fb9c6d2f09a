package engine

import (
	"errors"
	"fmt"

	"mse/pkg/engine/internal/memory"
	"mse/pkg/engine/internal/salvage"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

var errNoMemory = errors.New("no memory for a page")

// cursor is a reader's last position, so that a sequential read need not search from the
// start.
type cursor struct {
	firstPage int64     // the number of page, or of the first page in chunk
	page      memory.ID // of an ephemeral body
	chunk     int       // of a persisted body
}

// ownPage is findPage for this object's body. A page that was cached under the head record
// from before a refresh passes to this object, so that the janitor keeps it.
func (o *Object) ownPage(number int64) memory.ID {
	id := o.loader.memory.findPage(o.location, o.head.Description.BodySequence, number)
	if id == memory.None || o.stream != nil {
		return id
	}

	if owner := &o.loader.memory.Entry(id).Owner; owner.Load() != o.location.ref.Pack() {
		owner.Store(o.location.ref.Pack())
	}

	return id
}

// holdBody keeps a persisted body readable until Close. A small body that is all in memory is
// kept there, which takes no lock. Any other body is held in its store.
func (o *Object) holdBody() (held bool) {
	description := &o.head.Description
	if description.PageSize == 0 || o.location.book == nil {
		return true
	}

	wanted := description.Pages()
	if description.Size > o.loader.budget.batchLimit() {
		wanted = 1
	}

	for number := range wanted {
		id := o.ownPage(number)
		if id == memory.None {
			o.fromDisk = true

			break
		}

		o.loader.memory.Keep(id)
		o.loader.memory.Unpin(id)
		o.kept = append(o.kept, id)
	}

	if int64(len(o.kept)) == description.Pages() {
		return true
	}

	o.dropKept()

	// The chunks of a long body are not counted here. If they are too short, a read fails.
	if o.chunks, o.long, held = o.location.book.OpenBody(o.location.ref); held && o.long == nil && !description.Fits(o.chunks) {
		o.drop()

		return false
	}

	return held
}

// storedPages pins pages from first on. It takes them from memory, or else reads some. body
// describes the part of the body that the chunks hold.
func (o *Object) storedPages(body *format.Description, first, last int64) error {
	key := loadKey{book: o.location.device.number, object: body.BodySequence, page: first}

	for !o.cachedPages(first, last) {
		if o.loader.loads.begin(key) {
			defer o.loader.loads.end(key)

			// Another reader may have finished just now.
			if o.cachedPages(first, last) {
				return nil
			}

			return o.readPages(body, first, last)
		}
	}

	return nil
}

// cachedPages pins consecutive pages until one is not in memory, and reports whether it pinned
// any.
func (o *Object) cachedPages(first, last int64) bool {
	for number := first; number < last; number++ {
		id := o.ownPage(number)
		if id == memory.None {
			break
		}

		o.batch = append(o.batch, id)
	}

	if len(o.batch) == 0 {
		return false
	}

	o.touchBatch(first)

	return true
}

// readPages reads and verifies pages of one chunk. A bad page ends the batch, and
// is an error only once it is the first.
func (o *Object) readPages(body *format.Description, first, last int64) error {
	l := o.loader

	chunk, firstInChunk, found := o.findChunk(body, first)
	if !found {
		o.drop()

		return fmt.Errorf("%w: its chunks are shorter than its body", ErrDamaged)
	}

	if o.long != nil {
		defer o.location.Store.Release(chunk)
	}

	extent := pagesOf(chunk, body, first-firstInChunk, min(last-first, max(l.budget.readAhead()/body.PageSize, 1)))
	count := body.PagesIn(extent.Length)

	device := o.location.Store.Online.Load()
	if device == nil {
		return fmt.Errorf("%w: %w", ErrDamaged, store.ErrOffline)
	}

	reading, err := device.Read(extent)
	if errors.Is(err, salvage.ErrUnreadable) && o.drop() {
		l.logger.Warn("dropped an object that could not be read", "book", o.location.device.config.ID, "store", o.location.Store.ID, "url", string(body.URL()), "error", err)
	}

	if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	defer reading.Release()

	err = o.cachePages(body, first, count, reading.Bytes, device.Config.VerifyChecksum)
	o.fromDisk, o.touched = true, first+int64(len(o.batch))

	if len(o.batch) > 0 {
		return nil
	}

	if !errors.Is(err, errNoMemory) {
		device.Counters.ChecksumFailures.Add(1)
		l.logger.Warn("dropped an object that failed its checksum", "book", o.location.device.config.ID, "store", o.location.Store.ID, "url", string(body.URL()))
		o.drop()
	}

	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

// cachePages verifies the pages in data, copies them into memory and pins them. It stops at
// the first failure.
func (o *Object) cachePages(body *format.Description, first, count int64, data []byte, verify bool) error {
	l := o.loader
	category := l.categories.of(body)

	for number := first; number < first+count; number++ {
		page, rest, err := body.CutPage(o.location.book.UID, number, data, verify)
		if err != nil {
			return err
		}

		id := l.memory.Allocate(memory.Content{Category: category.memory, Rest: page, Needed: number == first})
		if id == memory.None {
			return errNoMemory
		}

		l.memory.publishPage(id, body.BodySequence, number, o.location)
		o.batch, data = append(o.batch, id), rest
	}

	return nil
}

// findChunk returns the chunk that has a page, and the number of that chunk's first page.
// The chunk of a long body is held for the caller.
func (o *Object) findChunk(body *format.Description, page int64) (chunk format.Extent, firstPage int64, found bool) {
	if o.long != nil {
		stride := body.PageSize + format.PageOverhead
		chunk, start, found := o.long.HoldChunk(page * stride)

		return chunk, start / stride, found
	}

	at := &o.cursor
	if at.firstPage > page {
		at.chunk, at.firstPage = 0, 0
	}

	for page >= at.firstPage+body.PagesIn(o.chunks[at.chunk].Length) {
		at.firstPage += body.PagesIn(o.chunks[at.chunk].Length)
		at.chunk++
	}

	return o.chunks[at.chunk], at.firstPage, true
}

// pagesOf returns the extent of up to count pages of a chunk, after skipping some.
func pagesOf(chunk format.Extent, body *format.Description, skip, count int64) format.Extent {
	stride := body.PageSize + format.PageOverhead
	chunk.Offset += skip * stride
	chunk.Length = min(chunk.Length-skip*stride, count*stride)

	return chunk
}
