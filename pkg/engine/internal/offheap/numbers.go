package offheap

import (
	"math"
	"math/bits"
)

// None is the number of no item.
const None = math.MaxUint32

const wordBits = 64

// Numbers hands out the items of a table, lowest first, so that the part in use
// stays dense. The caller serialises its methods.
type Numbers struct {
	taken *Table[uint64] // a bit a number
	full  *Table[uint64] // a bit a word of taken
	limit uint32
	used  uint32
	end   uint32
	hint  int // no word of full below this has a clear bit
}

// NewNumbers makes the numbers below limit available.
func NewNumbers(limit uint32) (*Numbers, error) { return newNumbers(limit, Pages{}) }

// NewGrowingNumbers is NewNumbers that maps its memory on demand. It allows no Claim.
func NewGrowingNumbers(limit uint32) (*Numbers, error) {
	return newNumbers(limit, Pages{OnDemand: true})
}

func newNumbers(limit uint32, pages Pages) (*Numbers, error) {
	words := int(limit)/wordBits + 1

	taken, err := NewTable[uint64](words, pages)
	if err != nil {
		return nil, err
	}

	full, err := NewTable[uint64](words/wordBits+1, Pages{})
	if err != nil {
		return nil, err
	}

	return &Numbers{taken: taken, full: full, limit: limit}, nil
}

// Take returns the lowest free number, or None.
func (n *Numbers) Take() uint32 {
	if n.used == n.limit {
		return None
	}

	for n.full.Items[n.hint] == math.MaxUint64 {
		n.hint++
	}

	word := n.hint*wordBits + bits.TrailingZeros64(^n.full.Items[n.hint])
	if n.taken.Grow(word+1) != nil {
		return None
	}

	number := uint32(word*wordBits + bits.TrailingZeros64(^n.taken.Items[word]))
	n.Claim(number)

	return number
}

// NextFree returns the lowest free number from first up to end, or None. Like Claim, it is not
// for growing numbers.
func (n *Numbers) NextFree(first, end uint32) uint32 {
	for n.hint < len(n.full.Items)-1 && n.full.Items[n.hint] == math.MaxUint64 {
		n.hint++
	}

	// No word below the hint has a free number, so a search from 0 need not read the whole bitmap.
	number, stop := max(int(first), n.hint*wordBits*wordBits), int(min(end, n.limit))

	for number < stop {
		word := number / wordBits

		if free := ^n.taken.Items[word] >> (number % wordBits); free != 0 {
			number += bits.TrailingZeros64(free)

			break
		}

		// Skip the full words that follow, as far as one word of the summary tells.
		word += bits.TrailingZeros64(^(n.full.Items[word/wordBits]>>(word%wordBits) | 1))
		number = word * wordBits
	}

	if number >= stop {
		return None
	}

	return uint32(number)
}

// CountFree returns how many of count numbers from first on are free. They must lie below the
// limit, and within one group of 64.
func (n *Numbers) CountFree(first uint32, count int) int {
	return bits.OnesCount64(^n.taken.Items[first/wordBits] >> (first % wordBits) & (1<<count - 1))
}

// Claim takes one particular free number.
func (n *Numbers) Claim(number uint32) {
	if n.inUse(number) {
		panic("offheap: number taken twice")
	}

	word := number / wordBits
	n.taken.Items[word] |= 1 << (number % wordBits)

	if n.taken.Items[word] == math.MaxUint64 {
		n.full.Items[word/wordBits] |= 1 << (word % wordBits)
	}

	n.used++
	n.end = max(n.end, number+1)
}

// Free makes a number available again.
func (n *Numbers) Free(number uint32) {
	if !n.inUse(number) {
		panic("offheap: number freed twice")
	}

	word := number / wordBits
	n.taken.Items[word] &^= 1 << (number % wordBits)
	n.full.Items[word/wordBits] &^= 1 << (word % wordBits)
	n.hint = min(n.hint, int(word/wordBits))
	n.used--
}

func (n *Numbers) inUse(number uint32) bool {
	return n.taken.Items[number/wordBits]&(1<<(number%wordBits)) != 0
}

// Used returns how many numbers are in use.
func (n *Numbers) Used() uint32 { return n.used }

// Unused returns how many numbers are free.
func (n *Numbers) Unused() uint32 { return n.limit - n.used }

// End returns one more than the highest number ever taken.
func (n *Numbers) End() uint32 { return n.end }

// Gaps calls visit with each run of free numbers that fills whole 64-bit words of the bitmap. It
// looks at count numbers from first on, which are both multiples of 64, and stops at End.
func (n *Numbers) Gaps(first uint32, count int, visit func(first uint32, count int)) {
	words := n.taken.Items[:(min(int(first)+count, int(n.end))+wordBits-1)/wordBits]

	for word := int(first / wordBits); word < len(words); word++ {
		start := word
		for word < len(words) && words[word] == 0 {
			word++
		}

		if word > start {
			visit(uint32(start*wordBits), (word-start)*wordBits)
		}
	}
}
