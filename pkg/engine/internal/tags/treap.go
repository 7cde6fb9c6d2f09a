package tags

import "math/bits"

func (p *pair) before(tag uint64, owner uint32) bool {
	return p.tag < tag || p.tag == tag && p.owner < owner
}

// priority keeps the trees balanced. It is as good as random, because the hash of
// the tag is seeded.
func (p *pair) priority() uint64 {
	const golden = 0x9e3779b97f4a7c15

	high, low := bits.Mul64(p.tag^uint64(p.owner)*golden, golden)

	return high ^ low
}

// toward returns the child under which a pair belongs.
func (p *pair) toward(tag uint64, owner uint32) *uint32 {
	if p.before(tag, owner) {
		return &p.right
	}

	return &p.left
}

// find returns the link that leads to a pair, or the empty one where it would be.
func (x *Index) find(link *uint32, tag uint64, owner uint32) *uint32 {
	for *link != noPair {
		pair := &x.pairs.Items[*link]
		if pair.tag == tag && pair.owner == owner {
			break
		}

		link = pair.toward(tag, owner)
	}

	return link
}

func (x *Index) insert(link *uint32, number uint32) {
	added := &x.pairs.Items[number]
	for *link != noPair && x.pairs.Items[*link].priority() > added.priority() {
		link = x.pairs.Items[*link].toward(added.tag, added.owner)
	}

	// The subtree that stood here is split between the new pair's children.
	rest, lesser, greater := *link, &added.left, &added.right
	for rest != noPair {
		pair := &x.pairs.Items[rest]
		if pair.before(added.tag, added.owner) {
			*lesser, lesser, rest = rest, &pair.right, pair.right
		} else {
			*greater, greater, rest = rest, &pair.left, pair.left
		}
	}

	*lesser, *greater, *link = noPair, noPair, number
}

// merge joins two trees, of which the first holds only lesser pairs.
func (x *Index) merge(lesser, greater uint32) uint32 {
	if lesser == noPair || greater == noPair {
		return lesser + greater
	}

	low, high := &x.pairs.Items[lesser], &x.pairs.Items[greater]
	if low.priority() > high.priority() {
		low.right = x.merge(low.right, greater)

		return lesser
	}

	high.left = x.merge(lesser, high.left)

	return greater
}
