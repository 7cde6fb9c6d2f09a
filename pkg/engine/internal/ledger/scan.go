package ledger

import (
	"maps"
	"slices"

	"mse/pkg/format"
)

// Object is an object as its complete chain of quickslots describes it.
type Object struct {
	First  format.Quickslot
	Slots  []uint32
	Chunks []format.Extent // chunk n is located by Slots[n+1]
}

// Bytes returns the space that the object takes in its store.
func (o *Object) Bytes() int64 {
	total := o.First.Extent.Length
	for _, chunk := range o.Chunks {
		total += chunk.Length
	}

	return total
}

// FaultKind says why some slots hold no object that may be served.
type FaultKind int

// The kinds of fault.
const (
	BadQuickslot FaultKind = iota // it does not decode
	BrokenChain                   // the chain lacks its first slot or one of its links
	BadExtent                     // it lies outside every store
	MaybeBanned                   // it is older than a ban that has been lost
)

// Fault is a set of slots that a start frees. First.Kind is Free if the chain's first
// quickslot is unknown.
type Fault struct {
	Kind FaultKind
	Object
}

type scanner struct {
	image  *Image
	object func(*Object) error
	fault  func(Fault)

	// unfinished has the chains whose last slot is still to come, by first slot. Slot numbers
	// rise along a chain, so one pass over the table is enough.
	unfinished map[uint32]*Object
	single     Object // reused for every object that has only one slot
}

// Scan calls object with each complete object, which is valid only during the call. It calls
// fault with all other slots that are not free. Its memory use does not grow with the number
// of objects.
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
