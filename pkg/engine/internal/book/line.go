package book

import (
	"slices"
	"time"

	"mse/pkg/engine/internal/latch"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

// maxLineBytes bounds the line's memory, whatever slotjournal_line_len allows.
const maxLineBytes = 1 << 20

// group is the changes of one frame, and what depends on them.
type group struct {
	changes []byte
	written []writing
	freed   []format.Extent // held until the frame is durable
	removed []uint64        // the key hashes of the objects that it removes
	begun   time.Time
	done    chan struct{}
}

func (g *group) committed() bool {
	select {
	case <-g.done:
		return true
	default:
		return false
	}
}

// writing is the objects of a group that have new payload in one store.
type writing struct {
	store   *store.Store
	objects []Ref
}

// line is the changes that wait for a commit. The book's lock guards it.
type line struct {
	frameCapacity int
	groups        []*group
	unfinished    []*group // also those being committed, and some that are done
	last          *group   // also while it is being committed
	lastLength    int
	slots, bytes  int
	banBytes      int64

	begun, urgent, fold latch.Bell
}

func newLine(geometry format.Geometry) line {
	return line{
		frameCapacity: int(geometry.MaxFrameSize() - format.FrameHeaderSize),
		begun:         latch.NewBell(),
		urgent:        latch.NewBell(),
		fold:          latch.NewBell(),
	}
}

// begin sees to it that the next changes, up to that length, share one frame.
func (l *line) begin(length int) {
	if len(l.groups) > 0 && (len(l.last.changes) == 0 || len(l.last.changes)+length <= l.frameCapacity) {
		return
	}

	// Under a steady load each group is as long as the one before.
	l.last = &group{changes: make([]byte, 0, l.lastLength), begun: time.Now(), done: make(chan struct{})}
	l.groups = append(l.groups, l.last)
	l.unfinished = append(slices.DeleteFunc(l.unfinished, (*group).committed), l.last)
	l.begun.Ring()
}

func (l *line) add(change *format.Change) {
	var scratch [format.MaxPutOverhead + format.SlotCapacity]byte

	encoded := change.Append(scratch[:0])
	l.begin(len(encoded))
	l.last.changes = append(l.last.changes, encoded...)
	l.lastLength = len(l.last.changes)
	l.slots++
	l.bytes += len(encoded)
}

// freed notes that the change just added gives up an extent.
func (l *line) freed(extent format.Extent) {
	l.last.freed = append(l.last.freed, extent)
}

// wrote notes that the change just added needs a store to be synced.
func (l *line) wrote(in *store.Store, object Ref) {
	index := slices.IndexFunc(l.last.written, func(writing writing) bool { return writing.store == in })
	if index < 0 {
		index = len(l.last.written)
		l.last.written = append(l.last.written, writing{store: in})
	}

	l.last.written[index].objects = append(l.last.written[index].objects, object)
}

// take hands over all that waits.
func (l *line) take() []*group {
	groups := l.groups
	l.groups, l.slots, l.bytes = nil, 0, 0

	return groups
}
