package ledger

import (
	"maps"
	"slices"

	"mse/pkg/format"
)

// Object is one whole chain of quickslots.
type Object struct {
	First  format.Quickslot
	Slots  []uint32
	Chunks []format.Extent // chunk n is located by Slots[n+1]
}

// Bytes returns what the object takes of its store.
func (o *Object) Bytes() int64 {
	total := o.First.Extent.Length
	for _, chunk := range o.Chunks {
		total += chunk.Length
	}

	return total
}

// FaultKind says why slots hold nothing that may be served.
type FaultKind int

// The kinds of fault.
const (
	BadQuickslot FaultKind = iota // it does not decode
	BrokenChain                   // a link is missing, or its first slot is
	BadExtent                     // it lies outside every store
	MaybeBanned                   // the bans that it had to be tested against are lost
)

// Fault is a run of slots that a start frees. Its First is Free where that slot
// is unknown.
type Fault struct {
	Kind FaultKind
	Object
}

type scanner struct {
	image  *Image
	object func(*Object) error
	fault  func(Fault)

	// Chains ascend, so one pass sees each from its first slot to its last.
	unfinished map[uint32]*Object
	single     Object
}

// Scan calls object with each whole object, which is valid during the call, and
// fault with everything else that is not free. Its memory does not follow the
// number of objects.
func (i *Image) Scan(object func(*Object) error, fault func(Fault)) error {
	s := scanner{image: i, object: object, fault: fault, unfinished: map[uint32]*Object{}}
	s.single.Slots = make([]uint32, 1)

	if err := i.Quickslots(s.visit); err != nil {
		return err
	}

	for _, slot := range slices.Sorted(maps.Keys(s.unfinished)) {
		fault(Fault{BrokenChain, *s.unfinished[slot]})
	}

	return nil
}

func (s *scanner) visit(slot uint32, quickslot *format.Quickslot, damage error) error {
	switch {
	case damage != nil:
		s.fault(Fault{BadQuickslot, Object{Slots: []uint32{slot}}})
	case quickslot.Kind == format.First && quickslot.Last:
		s.single.First, s.single.Slots[0] = *quickslot, slot

		return s.finish(&s.single)
	case quickslot.Kind == format.First:
		s.unfinished[slot] = &Object{First: *quickslot, Slots: []uint32{slot}}
	case quickslot.Kind == format.Link:
		return s.link(slot, quickslot)
	}

	return nil
}

func (s *scanner) link(slot uint32, link *format.Quickslot) error {
	object := s.unfinished[link.Owner]
	if object == nil || object.First.Sequence != link.Sequence || int(link.Ordinal) != len(object.Slots) {
		s.fault(Fault{BrokenChain, Object{Slots: []uint32{slot}}})

		return nil
	}

	object.Slots = append(object.Slots, slot)
	if link.Extent.Length > 0 {
		object.Chunks = append(object.Chunks, link.Extent)
	}

	if !link.Last {
		return nil
	}

	delete(s.unfinished, link.Owner)

	return s.finish(object)
}

func (s *scanner) finish(object *Object) error {
	kind := BadExtent

	if s.inStore(object) {
		if !s.image.BansLost || object.First.Sequence > s.image.Super.Bans.Newest {
			return s.object(object)
		}

		kind = MaybeBanned
	}

	s.fault(Fault{kind, Object{First: object.First, Slots: slices.Clone(object.Slots)}})

	return nil
}

func (s *scanner) inStore(object *Object) bool {
	index := object.First.Extent.Store
	store := &s.image.Super.Stores[index]

	inside := func(extent format.Extent) bool {
		return extent.Store == index && extent.Offset >= format.StoreDataStart && extent.End() <= store.Size
	}

	for _, chunk := range object.Chunks {
		if !inside(chunk) {
			return false
		}
	}

	return store.UID != 0 && inside(object.First.Extent)
}
