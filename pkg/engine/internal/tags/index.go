// Package tags finds the objects that carry a tag. An Index owns its tables, and its caller
// provides the lock.
package tags

import (
	"hash/maphash"
	"sync/atomic"
	"unsafe"

	"mse/pkg/engine/internal/offheap"
	"mse/pkg/format"
)

// Shape says how an Index spreads its pairs over 2^(KeyBits+OwnerBits) trees.
type Shape struct {
	KeyBits   int
	OwnerBits int
	Pages     offheap.Pages
}

const (
	maxPairsPerOwner = format.SlotCapacity / 2
	maxPairs         = 1 << 31

	// Pair 0 is never used, so that untouched memory means "none".
	noPair = 0

	pairBytes  = int64(unsafe.Sizeof(pair{}))
	ownerBytes = 4 // its place in firsts
)

// pair ties one tag to one object. It is a node of a treap, ordered by tag and
// then owner, and a member of its owner's list.
type pair struct {
	tag         uint64
	owner       uint32
	left, right uint32
	sibling     uint32 // the owner's next pair, or the next free one
}

// Index maps tags to the numbers of their objects. Finding a tag costs a descent
// of each of its 2^OwnerBits trees, and then one step a match. The caller
// serialises changes.
type Index struct {
	shape  Shape
	seed   maphash.Seed
	pairs  *offheap.Table[pair]
	roots  *offheap.Table[uint32]
	firsts *offheap.Table[uint32] // by owner
	end    uint32
	free   uint32
	count  int
	bytes  atomic.Int64
}

// New makes an index for objects numbered below owners.
func New(owners uint32, shape Shape) (*Index, error) {
	index := &Index{shape: shape, seed: maphash.MakeSeed(), end: 1}

	// Map the pairs on demand: room for the most tags that the objects could have would be
	// nine times the book's size.
	pairPages := shape.Pages
	pairPages.OnDemand = true

	var err error
	if index.pairs, err = offheap.NewTable[pair](min(int(owners)*maxPairsPerOwner+1, maxPairs), pairPages); err != nil {
		return nil, err
	}

	if index.roots, err = offheap.NewTable[uint32](1<<(shape.KeyBits+shape.OwnerBits), offheap.Pages{}); err != nil {
		return nil, err
	}

	if index.firsts, err = offheap.NewTable[uint32](int(owners), shape.Pages); err != nil {
		return nil, err
	}

	return index, nil
}

// Len returns the number of pairs of a tag and an object.
func (x *Index) Len() int { return x.count }

// Bytes returns the memory that the present tags take. It may be called during a change.
func (x *Index) Bytes() int64 { return x.bytes.Load() }

// Roots returns the number of trees.
func (x *Index) Roots() int { return len(x.roots.Items) }

// Pages returns the kind of pages that the system granted.
func (x *Index) Pages() offheap.Pages { return x.firsts.Granted }

// GrowOwners makes room for the objects numbered below owners. Only an index whose
// Shape asks for pages on demand needs it.
func (x *Index) GrowOwners(owners int) error { return x.firsts.Grow(owners) }

// HasRoom makes room for these tags, and reports whether Add can now take them.
func (x *Index) HasRoom(tags format.Tags) bool {
	return x.pairs.Grow(x.count+len(tags)+1) == nil
}

// Add gives an object its tags.
func (x *Index) Add(owner uint32, tags format.Tags) {
	for name := range tags.All() {
		tag := maphash.Bytes(x.seed, name)

		root := x.root(tag, owner)
		if *x.find(root, tag, owner) != noPair {
			continue
		}

		if x.firsts.Items[owner] == noPair {
			x.bytes.Add(ownerBytes)
		}

		number := x.allocate()
		x.pairs.Items[number] = pair{tag: tag, owner: owner, sibling: x.firsts.Items[owner]}
		x.firsts.Items[owner] = number
		x.insert(root, number)
	}
}

// Remove forgets the tags of an object, if it has any.
func (x *Index) Remove(owner uint32) {
	if x.count == 0 || x.firsts.Items[owner] == noPair {
		return
	}

	x.bytes.Add(-ownerBytes)

	for x.firsts.Items[owner] != noPair {
		number := x.firsts.Items[owner]
		pair := &x.pairs.Items[number]

		*x.find(x.root(pair.tag, owner), pair.tag, owner) = x.merge(pair.left, pair.right)
		x.firsts.Items[owner] = pair.sibling
		pair.sibling, x.free = x.free, number
		x.count--
		x.bytes.Add(-pairBytes)
	}
}

func (x *Index) root(tag uint64, owner uint32) *uint32 {
	byTag := tag & (1<<x.shape.KeyBits - 1)
	byOwner := uint64(owner) & (1<<x.shape.OwnerBits - 1)

	return &x.roots.Items[byTag<<x.shape.OwnerBits|byOwner]
}

func (x *Index) allocate() uint32 {
	x.count++
	x.bytes.Add(pairBytes)

	if number := x.free; number != noPair {
		x.free = x.pairs.Items[number].sibling

		return number
	}

	x.end++

	return x.end - 1
}

// Discard gives back the index's memory. It must not be searched or changed afterwards.
func (x *Index) Discard() {
	x.pairs.Release(0, len(x.pairs.Items))
	x.roots.Release(0, len(x.roots.Items))
	x.firsts.Release(0, len(x.firsts.Items))
}
