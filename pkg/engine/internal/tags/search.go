package tags

import (
	"hash/maphash"
	"slices"
)

// Search finds the objects that carry any of some tags, a batch at a time, so that its
// memory does not grow with their number. The index may change between batches: an object
// that carries a tag from the first batch to the last is found exactly once.
type Search struct {
	index *Index
	tags  []uint64 // sorted

	// The search goes on at this tag, in this tree, from this owner.
	tag   int
	tree  uint32
	owner uint32
}

// Search begins a search. It does not read the index, and needs no lock.
func (x *Index) Search(names [][]byte) *Search {
	tags := make([]uint64, len(names))
	for at, name := range names {
		tags[at] = maphash.Bytes(x.seed, name)
	}

	slices.Sort(tags)

	return &Search{index: x, tags: slices.Compact(tags)}
}

// Done reports whether the last batch has been visited.
func (s *Search) Done() bool { return s.tag == len(s.tags) }

// Next visits the next batch, which may be empty. It looks at no more than that
// many trees and objects. The index must not change meanwhile.
func (s *Search) Next(steps int, visit func(owner uint32)) {
	for ; steps > 0 && !s.Done(); steps-- {
		if !s.walk(*s.index.root(s.tags[s.tag], s.tree), &steps, visit) {
			return
		}

		if s.tree, s.owner = s.tree+1, 0; s.tree == 1<<s.index.shape.OwnerBits {
			s.tag, s.tree = s.tag+1, 0
		}
	}
}

// walk visits the rest of the present tag's pairs in a tree, in order of owner. It
// reports false if it ran out of steps.
func (s *Search) walk(number uint32, steps *int, visit func(owner uint32)) bool {
	for tag := s.tags[s.tag]; number != noPair; {
		pair := &s.index.pairs.Items[number]

		switch {
		case pair.before(tag, s.owner):
			number = pair.right
		case pair.tag != tag:
			number = pair.left
		case !s.walk(pair.left, steps, visit) || *steps == 0:
			return false
		default:
			if !s.hasEarlierTag(pair.owner) {
				visit(pair.owner)
			}

			*steps--
			s.owner, number = pair.owner+1, pair.right
		}
	}

	return true
}

// hasEarlierTag reports whether an object was found under a tag that is done.
func (s *Search) hasEarlierTag(owner uint32) bool {
	if s.tag == 0 {
		return false
	}

	for number := s.index.firsts.Items[owner]; number != noPair; number = s.index.pairs.Items[number].sibling {
		if _, found := slices.BinarySearch(s.tags[:s.tag], s.index.pairs.Items[number].tag); found {
			return true
		}
	}

	return false
}
