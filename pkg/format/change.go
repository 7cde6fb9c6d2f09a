package format

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Operation says what a Change does.
type Operation uint8

// The operations, numbered from 1. Each comment lists the fields that follow the operation's
// byte. A number is a LEB128 varint, and a text is a length followed by that many bytes.
// Replay is idempotent: applying a run of changes twice gives the same tables.
const (
	OpPut        Operation = iota + 1 // slot, quickslot bytes 0 to 27, next slot + 1 (0 for none), Slot.Part as a text
	OpFree                            // slot
	OpMove                            // slot, location
	OpTier                            // slot, tier
	OpSoftPurge                       // slot, time in seconds
	OpBan                             // sequence, expression as a text
	OpRetireBans                      // sequence: the bans up to this one are finished, and leave the list
)

var operationNames = [...]string{"", "put", "free", "move", "tier", "soft-purge", "ban", "retire-bans"}

func (o Operation) String() string {
	if o == 0 || int(o) >= len(operationNames) {
		return fmt.Sprintf("operation %d", uint8(o))
	}

	return operationNames[o]
}

// OnSlot reports whether the operation changes a slot rather than the bans.
func (o Operation) OnSlot() bool {
	return o < OpBan
}

// MaxPutOverhead bounds the length of an encoded OpPut, not counting the bytes of its text.
const MaxPutOverhead = 1 + 5 + quickslotSumAt + 5 + 2

// Change is one entry of a frame.
type Change struct {
	Operation Operation
	Slot      uint32
	Value     uint64    // the location, tier, time or sequence
	Quickslot Quickslot // OpPut only
	Next      uint32    // OpPut only: the next slot of the chain
	Text      []byte    // the slot's part of the description, or the ban's expression
}

// Append encodes the change.
func (c *Change) Append(into []byte) []byte {
	into = append(into, byte(c.Operation))
	if c.Operation.OnSlot() {
		into = binary.AppendUvarint(into, uint64(c.Slot))
	}

	switch c.Operation {
	case OpFree:
	case OpPut:
		var fields [quickslotSumAt]byte
		c.Quickslot.putFields(fields[:])
		into = append(into, fields[:]...)
		into = binary.AppendUvarint(into, uint64(c.Next+1))
		into = appendText(into, c.Text)
	case OpBan:
		into = appendText(binary.AppendUvarint(into, c.Value), c.Text)
	default:
		into = binary.AppendUvarint(into, c.Value)
	}

	return into
}

// Decode reads the first change of data and returns the rest. Text points into data.
func (c *Change) Decode(data []byte) (rest []byte, err error) {
	from := cursor{rest: data}

	*c = Change{Operation: Operation(from.number(uint64(OpRetireBans)))}
	if c.Operation.OnSlot() {
		c.Slot = uint32(from.number(MaxSlots - 1))
	}

	switch c.Operation {
	case OpPut:
		c.readPut(&from)
	case OpFree:
	case OpMove:
		c.Value = from.number(low48)
	case OpTier:
		c.Value = from.number(MaxTier)
	case OpSoftPurge:
		c.Value = from.number(math.MaxUint32)
	case OpBan:
		c.Value = from.number(MaxSequence)
		c.Text = from.text()
	case OpRetireBans:
		c.Value = from.number(MaxSequence)
	default:
		from.fail()
	}

	if from.failed {
		return nil, ErrMalformed
	}

	return from.rest, nil
}

func (c *Change) readPut(from *cursor) {
	fields := from.take(quickslotSumAt)
	c.Next = uint32(from.number(math.MaxUint32)) - 1
	c.Text = from.text()

	if from.failed || c.Quickslot.readFields(fields) != nil || len(c.Text) > SlotCapacity {
		from.fail()
	}
}

// Apply makes the change to a quickslot. It reports whether the change replaced the whole
// quickslot, in which case earlier damage to it no longer matters.
func (c *Change) Apply(to *Quickslot) (whole bool) {
	switch c.Operation {
	case OpPut:
		*to = c.Quickslot

		return true
	case OpFree:
		*to = Quickslot{}

		return true
	case OpMove:
		to.Extent = ExtentAt(c.Value, to.Extent.Length)
	case OpTier:
		to.Tier = uint8(c.Value)
	case OpSoftPurge:
		to.SoftPurged, to.Deadline = true, Seconds(c.Value)
	}

	return false
}
