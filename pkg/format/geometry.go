package format

import "fmt"

// SuperblockOffsets are the offsets of the superblock's two copies.
var SuperblockOffsets = [Copies]int64{0, 64 << 10}

const (
	// Copies is the number of copies of each superblock, store header and journal.
	Copies = 2

	// SlotsPerGroup is the number of quickslots, and of slots, in one group of the tables.
	SlotsPerGroup = 2048

	// QuickslotsPerBlock is the number of quickslots in a block. A book's slot count and its
	// high-water mark are multiples of it.
	QuickslotsPerBlock = BlockSize / QuickslotSize

	// MaxSlots leaves the highest slot numbers free to mean "none".
	MaxSlots = 1<<32 - SlotsPerGroup

	// MinBookSize is the smallest book.
	MinBookSize = 1 << 20

	tablesStart        = 68 << 10
	groupQuickslotSize = SlotsPerGroup * QuickslotSize
	groupSize          = groupQuickslotSize + SlotsPerGroup*SlotSize

	// Each journal is capped at the book's size divided by this, so that a small book keeps
	// room for slots. Only the ring's minimum size overrides the cap.
	journalShare = 16

	minRingSize      = 128 << 10
	workableRingSize = 4 << 20
	maxFrameSize     = 4 << 20
	framesPerRing    = 4
	maxBanListSize   = 256 << 20
)

// Geometry says where the parts of a book lie. Each copy of the journals consists of the slot
// journal's ring, followed by the two sides of the ban journal.
type Geometry struct {
	Size        int64
	Slots       uint32
	RingSize    int64 // of one copy of the slot journal
	BanListSize int64 // of one side of one copy of the ban journal
}

// NewGeometry lays out a book. The requested journal sizes include all copies, and are raised
// or lowered to suit a book of this size.
func NewGeometry(size, slotJournalSize, banJournalSize int64) (Geometry, error) {
	size = RoundDown(size, BlockSize)
	if size < MinBookSize {
		return Geometry{}, fmt.Errorf("a book needs at least %d bytes, not %d", MinBookSize, size)
	}

	share := size / journalShare
	floor := min(max(share/Copies, minRingSize), workableRingSize)

	geometry := Geometry{
		Size:        size,
		RingSize:    RoundDown(max(min(slotJournalSize, share)/Copies, floor), framesPerRing*BlockSize),
		BanListSize: RoundDown(min(min(banJournalSize, share)/(2*Copies), maxBanListSize), BlockSize),
	}

	room := geometry.journalsStart() - tablesStart
	slots := room/groupSize*SlotsPerGroup + max(room%groupSize-groupQuickslotSize, 0)/SlotSize
	geometry.Slots = uint32(min(RoundDown(slots, QuickslotsPerBlock), MaxSlots))

	return geometry, nil
}

func (g Geometry) valid() bool {
	const maxSize = 1 << 56

	return g.Size >= MinBookSize && g.Size < maxSize && g.Size%BlockSize == 0 &&
		g.RingSize >= minRingSize && g.RingSize < g.Size && g.RingSize%(framesPerRing*BlockSize) == 0 &&
		g.BanListSize >= 0 && g.BanListSize <= maxBanListSize && g.BanListSize%BlockSize == 0 &&
		g.Slots > 0 && g.Slots <= MaxSlots && g.Slots%QuickslotsPerBlock == 0 &&
		SlotOffset(g.Slots-1)+SlotSize <= g.journalsStart()
}

func (g Geometry) journalsSize() int64 {
	return g.RingSize + 2*g.BanListSize
}

func (g Geometry) journalsStart() int64 {
	return g.Size - Copies*g.journalsSize()
}

// RingOffset returns where one copy of the slot journal begins.
func (g Geometry) RingOffset(copyIndex int) int64 {
	return g.journalsStart() + int64(copyIndex)*g.journalsSize()
}

// BanListOffset returns where one side of one copy of the ban journal begins.
func (g Geometry) BanListOffset(copyIndex, side int) int64 {
	return g.RingOffset(copyIndex) + g.RingSize + int64(side)*g.BanListSize
}

// MaxFrameSize bounds a frame. A checkpoint keeps the last frame in the ring, so the ring must
// have room for that frame and the next.
func (g Geometry) MaxFrameSize() int64 {
	return min(g.RingSize/framesPerRing, maxFrameSize)
}

// QuickslotOffset returns where a quickslot lies in its book.
func QuickslotOffset(slot uint32) int64 {
	return groupOffset(slot) + int64(slot%SlotsPerGroup)*QuickslotSize
}

// SlotOffset returns where a slot lies in its book.
func SlotOffset(slot uint32) int64 {
	return groupOffset(slot) + groupQuickslotSize + int64(slot%SlotsPerGroup)*SlotSize
}

func groupOffset(slot uint32) int64 {
	return tablesStart + int64(slot/SlotsPerGroup)*groupSize
}
