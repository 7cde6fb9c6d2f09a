package reserve

import (
	"cmp"
	"slices"

	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/evict"
	"mse/pkg/engine/internal/store"
	"mse/pkg/format"
)

const (
	// A round looks closely at this many segments, and at fewer once they have this
	// many occupants.
	mappedSegments  = 4
	mappedOccupants = 16 << 10

	// A hot object costs a move however hot it is, and that is worth this rank.
	movePrice = 0.5

	// One that the savings cannot pay for splits its window, however small it is.
	obstaclePrice = 1

	// A round takes windows that cost up to this much more than its best.
	tolerance = 0.1
)

// window is a stretch of a segment that clearing would make one free run.
type window struct {
	segment   int
	occupants []store.Occupant
	gain      int64   // bytes that are not in the reserve yet
	cost      float64 // the mean price of those bytes
}

// chooseWindows takes the cheapest windows of that length in the first of the
// segments, until they gain what is short. It returns their occupants and segments.
func (c *Cleaner) chooseWindows(painter *evict.Painter, segments []int, length, shortfall int64) ([]store.Occupant, []int) {
	var (
		candidates        []window
		mapped, occupants int
	)

	for _, segment := range segments {
		if mapped == mappedSegments || occupants >= mappedOccupants {
			break
		}

		layout := c.remap(segment, mapped)
		for index := range layout.Occupants {
			layout.Occupants[index].Rank = rank(painter, layout.Occupants[index])
		}

		before := len(candidates)
		if candidates = c.appendWindows(candidates, segment, layout, length); len(candidates) > before {
			mapped, occupants = mapped+1, occupants+len(layout.Occupants)
		}
	}

	// The remaps may have found enough by themselves.
	if now, _ := c.store.Shortfall(); now < shortfall {
		shortfall = now
	}

	slices.SortFunc(candidates, func(a, b window) int { return cmp.Compare(a.cost, b.cost) })

	return takeWindows(candidates, shortfall, c.store.Config.LRUPainted)
}

// takeWindows returns the occupants of the first windows, and their segments. Windows
// may overlap, so that a long cold stretch is cleared without leaving slivers.
func takeWindows(candidates []window, shortfall int64, painted float64) (occupants []store.Occupant, segments []int) {
	taken, counted := map[uint32]bool{}, map[book.Ref]bool{}

	for _, window := range candidates {
		if shortfall <= 0 || window.cost > candidates[0].cost+tolerance {
			break
		}

		var all, fresh int64

		for _, occupant := range window.occupants {
			if all += occupant.Extent.Length; taken[occupant.Slot] {
				continue
			}

			taken[occupant.Slot], occupants = true, append(occupants, occupant)
			fresh += occupant.Extent.Length

			// A large object frees its other chunks too.
			if occupant.Size > 2*occupant.Extent.Length && occupant.Rank < painted && !counted[book.Owner(occupant)] {
				counted[book.Owner(occupant)] = true
				shortfall -= occupant.Size - occupant.Extent.Length
			}
		}

		shortfall -= int64(float64(window.gain) * float64(fresh) / float64(all))

		if !slices.Contains(segments, window.segment) {
			segments = append(segments, window.segment)
		}
	}

	return occupants, segments
}

// appendWindows slides a window over a segment, from one occupant's end to the next.
func (c *Cleaner) appendWindows(into []window, segment int, layout store.Layout, length int64) []window {
	// Windows that begin this close together are as good as the same.
	step := length / 8

	occupants := layout.Occupants
	price, last, nextStart := 0.0, 0, int64(0)

	// The ends of a window are lost to the blocks that it shares with its neighbours.
	wholeBlocks := func(start, end int64) int64 {
		return format.RoundDown(end, format.BlockSize) - format.RoundUp(start, format.BlockSize)
	}

	endAfter := func(last int) int64 {
		if last == len(occupants) {
			return layout.Bounds.End()
		}

		return occupants[last].Extent.Offset
	}

	for first, start := 0, layout.Bounds.Offset; first < len(occupants); first++ {
		for last < len(occupants) && (last == first || wholeBlocks(start, endAfter(last)) < length) {
			price += c.priceOf(occupants[last])
			last++
		}

		span := format.Extent{Store: layout.Bounds.Store, Offset: start, Length: endAfter(last) - start}
		if start >= nextStart && wholeBlocks(start, span.End()) >= length && covered(layout.Held, span, 0) == 0 {
			gain := max(span.Length-covered(layout.Free, span, length), 1)
			into = append(into, window{segment, occupants[first:last], gain, price / float64(gain)})
			nextStart = start + step
		}

		price -= c.priceOf(occupants[first])
		start = occupants[first].Extent.End()
	}

	return into
}

// priceOf is the harm of clearing an occupant: its bytes, by how warm they are.
func (c *Cleaner) priceOf(occupant store.Occupant) float64 {
	length := float64(occupant.Extent.Length)

	if occupant.Rank <= c.store.Config.LRUPainted || 2*length <= c.savings {
		return length * min(occupant.Rank, movePrice)
	}

	return max(length, float64(c.store.MinRun)/8) * obstaclePrice
}

// covered returns the length of the extents of at least that length that touch a span.
func covered(extents []format.Extent, span format.Extent, least int64) (total int64) {
	for _, extent := range extents {
		if extent.Offset >= span.End() {
			break
		}

		if extent.Length >= least && extent.Overlaps(span) {
			total += extent.Length
		}
	}

	return total
}
