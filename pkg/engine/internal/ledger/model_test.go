package ledger

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"pgregory.net/rapid"

	"mse/pkg/format"
)

// model is what a book holds, without journals, tables or copies.
type model struct {
	objects         map[uint32]modelObject // by first slot
	bans            []format.Ban
	sequence        uint64
	storeGeneration uint64
}

type modelObject struct {
	Object
	key string
}

func (m model) clone() model {
	m.objects, m.bans = maps.Clone(m.objects), slices.Clone(m.bans)

	return m
}

// equal compares everything that a start must find.
func (m model) equal(other model) bool {
	sameObject := func(a, b modelObject) bool {
		return a.First == b.First && a.key == b.key && slices.Equal(a.Slots, b.Slots) && slices.Equal(a.Chunks, b.Chunks)
	}

	return m.sequence == other.sequence && m.storeGeneration == other.storeGeneration &&
		slices.Equal(m.bans, other.bans) && maps.EqualFunc(m.objects, other.objects, sameObject)
}

func (m model) String() string {
	text := fmt.Sprintf("sequence %d, store generation %d, bans %v\n", m.sequence, m.storeGeneration, m.bans)
	for _, first := range slices.Sorted(maps.Keys(m.objects)) {
		object := m.objects[first]
		text += fmt.Sprintf("%+v, key of %d bytes\n", object.Object, len(object.key))
	}

	return text
}

// readModel returns what an image holds. It fails the test on any fault.
func readModel(t rapid.TB, image *Image) model {
	found := model{
		objects: map[uint32]modelObject{}, bans: image.Bans,
		sequence: image.Sequence(), storeGeneration: image.Super.Stores[0].Generation,
	}
	slots := image.SlotReader()

	must(t, image.Scan(func(object *Object) error {
		description, _, err := slots.Read(object.Slots[0], object.First.Sequence)
		copied := Object{First: object.First, Slots: slices.Clone(object.Slots), Chunks: slices.Clone(object.Chunks)}
		found.objects[object.Slots[0]] = modelObject{copied, string(description.Key)}

		return err
	}, func(fault Fault) { t.Fatalf("fault: %+v", fault) }))

	return found
}

// drawChange makes one random change to the model, and returns it in the journal's terms.
func (m *model) drawChange(t *rapid.T) []format.Change {
	switch kind := rapid.IntRange(0, 9).Draw(t, "kind of change"); {
	case kind < 4 || len(m.objects) == 0:
		return m.drawPut(t)
	case kind < 8:
		return m.drawObjectChange(t)
	case kind == 8:
		m.sequence++
		ban := format.Ban{Sequence: m.sequence, Expression: fmt.Sprint("ban ", m.sequence)}
		m.bans = append(m.bans, ban)

		return []format.Change{ban.Change()}
	}

	upTo := rapid.Uint64Range(0, m.sequence).Draw(t, "retire bans up to")
	m.bans = slices.DeleteFunc(m.bans, func(ban format.Ban) bool { return ban.Sequence <= upTo })

	return []format.Change{{Operation: format.OpRetireBans, Value: upTo}}
}

func (m *model) drawObjectChange(t *rapid.T) (changes []format.Change) {
	first := rapid.SampledFrom(slices.Sorted(maps.Keys(m.objects))).Draw(t, "object")
	object := m.objects[first]

	change := format.Change{Slot: first}
	change.Operation = rapid.SampledFrom([]format.Operation{format.OpFree, format.OpMove, format.OpTier, format.OpSoftPurge}).Draw(t, "operation")

	switch change.Operation {
	case format.OpFree:
		delete(m.objects, first)

		for _, slot := range object.Slots {
			changes = append(changes, format.Change{Operation: format.OpFree, Slot: slot})
		}

		return changes
	case format.OpMove:
		object.First.Extent.Offset = drawExtent(t).Offset
		change.Value = object.First.Extent.Location()
	case format.OpTier:
		change.Value = rapid.Uint64Range(0, format.MaxTier).Draw(t, "tier")
		object.First.Tier = uint8(change.Value)
	case format.OpSoftPurge:
		change.Value = rapid.Uint64Range(1, 1000).Draw(t, "time")
		object.First.SoftPurged, object.First.Deadline = true, format.Seconds(change.Value)
	}

	m.objects[first] = object

	return []format.Change{change}
}

func drawExtent(t *rapid.T) format.Extent {
	return format.Extent{Offset: format.StoreDataStart + format.Granule*rapid.Int64Range(0, 1000).Draw(t, "granule"), Length: 2 * format.Granule}
}

// drawPut adds an object. A long key makes a long chain, and a frame of several blocks.
func (m *model) drawPut(t *rapid.T) (changes []format.Change) {
	m.sequence++

	key := bytes.Repeat(fmt.Append(nil, m.sequence%10), rapid.SampledFrom([]int{1, 300, 4000}).Draw(t, "key length"))
	description := (&format.Description{Key: key}).Append(nil)
	chunks := rapid.IntRange(0, 2).Draw(t, "chunks")

	slots := m.drawFreeSlots(t, format.SlotsFor(len(description), chunks))
	if slots == nil {
		return nil
	}

	object := modelObject{Object{Slots: slots}, string(key)}

	for ordinal, slot := range slots {
		put := format.Change{Operation: format.OpPut, Slot: slot, Next: format.NoSlot}
		put.Quickslot = format.Quickslot{Kind: format.Link, Owner: slots[0], Ordinal: uint32(ordinal), Sequence: m.sequence}
		put.Text = description[:min(len(description), format.SlotCapacity)]
		description = description[len(put.Text):]

		if ordinal == 0 {
			put.Quickslot = format.Quickslot{Kind: format.First, KeyHash: m.sequence, Sequence: m.sequence, Extent: drawExtent(t)}
		} else if ordinal <= chunks {
			put.Quickslot.Extent = drawExtent(t)
			object.Chunks = append(object.Chunks, put.Quickslot.Extent)
		}

		if put.Quickslot.Last = ordinal == len(slots)-1; !put.Quickslot.Last {
			put.Next = slots[ordinal+1]
		}

		changes = append(changes, put)
	}

	object.First = changes[0].Quickslot
	m.objects[slots[0]] = object

	return changes
}

// drawFreeSlots returns ascending free slots, or nil if there are too few. They start at
// a few fixed points, so that slots are reused and chains cross blocks and groups.
func (m *model) drawFreeSlots(t *rapid.T, count int) (slots []uint32) {
	used := map[uint32]bool{}

	for _, object := range m.objects {
		for _, slot := range object.Slots {
			used[slot] = true
		}
	}

	start := rapid.SampledFrom([]uint32{0, format.QuickslotsPerBlock - 1, 700, format.SlotsPerGroup - 1}).Draw(t, "first slot")

	for slot := start; slot < smallestSlotCount; slot++ {
		if used[slot] {
			continue
		}

		if slots = append(slots, slot); len(slots) == count {
			return slots
		}
	}

	return nil
}
