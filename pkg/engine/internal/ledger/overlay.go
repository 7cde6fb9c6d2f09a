package ledger

import (
	"cmp"
	"slices"

	"mse/pkg/format"
)

// overlay is a run of journal changes, indexed by slot, so that they can be applied to the
// tables in one pass.
type overlay struct {
	changes []byte
	entries []overlayEntry // by slot, then in the order of the changes
	bans    []format.Change
}

type overlayEntry struct {
	slot uint32
	at   uint32 // the change's offset in overlay.changes
}

func newOverlay(changes []byte, slots uint32) (*overlay, error) {
	// Count first, because a large purge has very many short changes. Growing the slice by
	// appending would leave several times its size as garbage.
	o := &overlay{changes: changes, entries: make([]overlayEntry, 0, countChanges(changes))}

	var change format.Change

	for rest := changes; len(rest) > 0; {
		at := len(changes) - len(rest)

		var err error
		if rest, err = change.Decode(rest); err != nil {
			return nil, err
		}

		switch {
		case !change.Operation.OnSlot():
			o.bans = append(o.bans, change)
		case change.Slot >= slots:
			return nil, format.ErrMalformed
		default:
			o.entries = append(o.entries, overlayEntry{change.Slot, uint32(at)})
		}
	}

	slices.SortFunc(o.entries, func(a, b overlayEntry) int {
		return cmp.Compare(uint64(a.slot)<<32|uint64(a.at), uint64(b.slot)<<32|uint64(b.at))
	})

	return o, nil
}

// countChanges counts up to the first change that does not decode.
func countChanges(changes []byte) (count int) {
	var change format.Change

	for err := error(nil); len(changes) > 0 && err == nil; count++ {
		changes, err = change.Decode(changes)
	}

	return count
}

// highWater returns the tables' high-water mark after the overlay has been folded in.
func (o *overlay) highWater(old uint32) uint32 {
	if len(o.entries) == 0 {
		return old
	}

	end := int64(o.entries[len(o.entries)-1].slot) + 1

	return max(old, uint32(format.RoundUp(end, format.QuickslotsPerBlock)))
}

// from returns the entries for this slot and all higher ones.
func (o *overlay) from(slot uint32) []overlayEntry {
	index, _ := slices.BinarySearchFunc(o.entries, slot, func(entry overlayEntry, slot uint32) int {
		return cmp.Compare(entry.slot, slot)
	})

	return o.entries[index:]
}

func (o *overlay) operation(entry overlayEntry) format.Operation {
	return format.Operation(o.changes[entry.at])
}

// encoded returns an entry's change as the journal has it.
func (o *overlay) encoded(entry overlayEntry) []byte {
	var change format.Change

	rest, _ := change.Decode(o.changes[entry.at:]) // cannot fail: newOverlay has decoded it

	return o.changes[entry.at : len(o.changes)-len(rest)]
}

func (o *overlay) decode(entry overlayEntry) (change format.Change) {
	if _, err := change.Decode(o.changes[entry.at:]); err != nil {
		panic("ledger: a change no longer decodes")
	}

	return change
}

// apply applies the entries for one slot, which must be at the front of entries, and returns
// the remaining entries. damage is the error from decoding the quickslot. It is returned
// unchanged unless a change replaces the whole quickslot.
func (o *overlay) apply(entries []overlayEntry, slot uint32, to *format.Quickslot, damage error) ([]overlayEntry, error) {
	for ; len(entries) > 0 && entries[0].slot == slot; entries = entries[1:] {
		if change := o.decode(entries[0]); change.Apply(to) {
			damage = nil
		}
	}

	return entries, damage
}

// lastPut returns the change that last filled a slot.
func (o *overlay) lastPut(slot uint32) (put format.Change, found bool) {
	for _, entry := range o.from(slot) {
		if entry.slot != slot {
			break
		}

		if change := o.decode(entry); change.Operation == format.OpPut {
			put, found = change, true
		}
	}

	return put, found
}

// applyBans returns a copy of bans with the overlay's ban changes applied. Both lists are
// sorted by sequence.
func (o *overlay) applyBans(bans []format.Ban) []format.Ban {
	bans = slices.Clone(bans)

	for _, change := range o.bans {
		index, present := slices.BinarySearchFunc(bans, change.Value, func(ban format.Ban, sequence uint64) int {
			return cmp.Compare(ban.Sequence, sequence)
		})

		switch {
		case change.Operation == format.OpBan && !present:
			bans = slices.Insert(bans, index, format.Ban{Sequence: change.Value, Expression: string(change.Text)})
		case change.Operation == format.OpRetireBans && present:
			bans = bans[index+1:]
		case change.Operation == format.OpRetireBans:
			bans = bans[index:]
		}
	}

	return bans
}
