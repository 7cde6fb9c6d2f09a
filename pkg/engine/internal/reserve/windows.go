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
	// A round looks for windows in up to mappedSegments segments. It stops earlier once it has
	// mappedExtents extents, to bound its time and memory.
	mappedSegments = 4
	mappedExtents  = 16 << 10

	// The price of clearing a byte is its object's rank, up to movePrice: a hot object is moved,
	// and a move costs the same however hot the object is.
	movePrice = 0.5

	// A hot object that the move budget cannot pay for stays and splits its window, so even a
	// small one has a high price.
	obstaclePrice = 1

	// A round takes windows that cost up to this much more than its cheapest window.
	tolerance = 0.1
)

// window is a range of a segment that would become one free run if its extents were cleared.
type window struct {
	segment int
	extents []store.LiveExtent
	gain    int64   // bytes that are not in the reserve yet
	cost    float64 // the mean price of those bytes
}

// chooseWindows looks for windows of that length in the first few segments, and takes the
// cheapest until they cover the shortfall. It returns their extents and their segments.
func (c *Cleaner) chooseWindows(painter *evict.Painter, segments []int, length, shortfall int64) ([]store.LiveExtent, []int) {
	var (
		candidates      []window
		mapped, extents int
	)

	for _, segment := range segments {
		if mapped == mappedSegments || extents >= mappedExtents {
			break
		}

		layout := c.remap(segment, mapped)
		for index := range layout.Live {
			layout.Live[index].Rank = rank(painter, layout.Live[index])
		}

		before := len(candidates)
		if candidates = c.appendWindows(candidates, segment, layout, length); len(candidates) > before {
			mapped, extents = mapped+1, extents+len(layout.Live)
		}
	}

	// The remaps may have found enough free space without any eviction.
	if now, _ := c.store.Shortfall(); now < shortfall {
		shortfall = now
	}

	slices.SortFunc(candidates, func(a, b window) int { return cmp.Compare(a.cost, b.cost) })

	return takeWindows(candidates, shortfall, c.store.Config.LRUPainted)
}

// takeWindows takes candidates in order until they cover the shortfall, and returns their extents
// and their segments. Windows may overlap, so that a long cold range is cleared without gaps.
func takeWindows(candidates []window, shortfall int64, coldRank float64) (extents []store.LiveExtent, segments []int) {
	taken, counted := map[uint32]bool{}, map[book.Ref]bool{}

	for _, window := range candidates {
		if shortfall <= 0 || window.cost > candidates[0].cost+tolerance {
			break
		}

		var all, added int64

		for _, live := range window.extents {
			if all += live.Extent.Length; taken[live.Slot] {
				continue
			}

			taken[live.Slot], extents = true, append(extents, live)
			added += live.Extent.Length

			// Evicting a large object also frees its chunks outside the window.
			if live.Size > 2*live.Extent.Length && live.Rank < coldRank && !counted[book.Owner(live)] {
				counted[book.Owner(live)] = true
				shortfall -= live.Size - live.Extent.Length
			}
		}

		shortfall -= int64(float64(window.gain) * float64(added) / float64(all))

		if !slices.Contains(segments, window.segment) {
			segments = append(segments, window.segment)
		}
	}

	return extents, segments
}

// appendWindows slides a window over a segment, from the end of one extent to the end of the
// next. It skips windows with held bytes, which could not be reused after the clearing.
func (c *Cleaner) appendWindows(into []window, segment int, layout store.Layout, length int64) []window {
	// Windows that begin closer together than this hardly differ, so only the first is kept.
	step := length / 8

	extents := layout.Live
	price, last, nextStart := 0.0, 0, int64(0)

	// A run is whole blocks, so a window loses the blocks that it shares with its neighbours.
	wholeBlocks := func(start, end int64) int64 {
		return format.RoundDown(end, format.BlockSize) - format.RoundUp(start, format.BlockSize)
	}

	endAfter := func(last int) int64 {
		if last == len(extents) {
			return layout.Bounds.End()
		}

		return extents[last].Extent.Offset
	}

	for first, start := 0, layout.Bounds.Offset; first < len(extents); first++ {
		for last < len(extents) && (last == first || wholeBlocks(start, endAfter(last)) < length) {
			price += c.priceOf(extents[last])
			last++
		}

		span := format.Extent{Store: layout.Bounds.Store, Offset: start, Length: endAfter(last) - start}
		if start >= nextStart && wholeBlocks(start, span.End()) >= length && covered(layout.Held, span, 0) == 0 {
			gain := max(span.Length-covered(layout.Free, span, length), 1)
			into = append(into, window{segment, extents[first:last], gain, price / float64(gain)})
			nextStart = start + step
		}

		price -= c.priceOf(extents[first])
		start = extents[first].Extent.End()
	}

	return into
}

// priceOf returns the harm of clearing an extent: its length, weighted by its rank.
func (c *Cleaner) priceOf(live store.LiveExtent) float64 {
	length := float64(live.Extent.Length)

	if live.Rank <= c.store.Config.LRUPainted || 2*length <= c.moveBudget {
		return length * min(live.Rank, movePrice)
	}

	return max(length, float64(c.store.MinRun)/8) * obstaclePrice
}

// covered sums the lengths of the sorted extents that overlap span and are no shorter than least.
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
