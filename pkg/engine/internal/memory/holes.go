package memory

import "math/bits"

// Holes are listed by size: exactly up to 512 bytes, and from there in 16 steps
// to each power of two.
const (
	stepBits = 4
	steps    = 1 << stepBits
	binWords = 4
)

type holes struct {
	heads    [binWords * 64]block
	occupied [binWords]uint64 // a bit a bin
	bytes    int
}

func newHoles() holes {
	var h holes
	for bin := range h.heads {
		h.heads[bin] = noBlock
	}

	return h
}

func binOf(size int) int {
	units := uint(size / unit)
	shift := max(bits.Len(units)-stepBits-1, 0)

	return shift*steps + int(units>>shift)
}

func (a *arena) previousHole(b block) block { return block(native.Uint64(a.blocks[b+headerSize:])) }

func (a *arena) setPreviousHole(b, to block) {
	if b != noBlock {
		native.PutUint64(a.blocks[b+headerSize:], uint64(to))
	}
}

func (a *arena) list(hole block) {
	bin := binOf(a.size(hole))

	a.setNext(hole, a.holes.heads[bin])
	a.setPreviousHole(hole, noBlock)
	a.setPreviousHole(a.holes.heads[bin], hole)

	a.holes.heads[bin] = hole
	a.holes.occupied[bin/64] |= 1 << (bin % 64)
	a.holes.bytes += a.size(hole)
}

func (a *arena) unlist(hole block) {
	bin := binOf(a.size(hole))
	previous, next := a.previousHole(hole), a.next(hole)

	a.setPreviousHole(next, previous)

	if previous != noBlock {
		a.setNext(previous, next)
	} else {
		a.holes.heads[bin] = next
	}

	if a.holes.heads[bin] == noBlock {
		a.holes.occupied[bin/64] &^= 1 << (bin % 64)
	}

	a.holes.bytes -= a.size(hole)
}

// findHole returns one of the smallest holes that hold size bytes, or noBlock.
func (a *arena) findHole(size int) block {
	bin := binOf(size)
	if hole := a.holes.heads[bin]; hole != noBlock && a.size(hole) >= size {
		return hole
	}

	for bin++; bin < len(a.holes.heads); bin = bin/64*64 + 64 {
		if larger := a.holes.occupied[bin/64] >> (bin % 64); larger != 0 {
			return a.holes.heads[bin+bits.TrailingZeros64(larger)]
		}
	}

	return noBlock
}

func (a *arena) largestHole() block {
	for word := binWords - 1; word >= 0; word-- {
		if occupied := a.holes.occupied[word]; occupied != 0 {
			return a.holes.heads[word*64+bits.Len64(occupied)-1]
		}
	}

	return noBlock
}
