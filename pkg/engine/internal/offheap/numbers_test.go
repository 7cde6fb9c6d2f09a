package offheap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// numbersModel does by search what Numbers does by bits.
type numbersModel struct {
	*Numbers
	inUse   []bool
	highest int
}

func (m *numbersModel) take(t *rapid.T) {
	for range rapid.SampledFrom([]int{1, wordBits, wordBits * wordBits}).Draw(t, "count") {
		want := slices.Index(m.inUse, false)
		if got := m.Take(); got != uint32(want) {
			t.Fatalf("took %d, want %d", got, want)
		}

		if want < 0 {
			return
		}

		m.inUse[want], m.highest = true, max(m.highest, want)
	}
}

func (m *numbersModel) claim(t *rapid.T) {
	if number := rapid.IntRange(0, len(m.inUse)-1).Draw(t, "number"); !m.inUse[number] {
		m.Claim(uint32(number))
		m.inUse[number], m.highest = true, max(m.highest, number)
	}
}

func (m *numbersModel) free(t *rapid.T) {
	first := rapid.IntRange(0, len(m.inUse)-1).Draw(t, "first")
	end := min(first+rapid.IntRange(1, 4*wordBits).Draw(t, "count"), len(m.inUse))

	for number := first; number < end; number++ {
		if m.inUse[number] {
			m.Free(uint32(number))
			m.inUse[number] = false
		}
	}
}

func (m *numbersModel) check(t *rapid.T) {
	inGap := make([]bool, len(m.inUse)+wordBits)

	m.Gaps(func(first, end int) {
		for number := first; number < end; number++ {
			inGap[number] = true
		}
	})

	used := 0

	for number, inUse := range m.inUse {
		if inUse {
			used++
		}

		if number%wordBits == 0 {
			empty := number <= m.highest && !slices.Contains(m.inUse[number:min(number+wordBits, len(m.inUse))], true)
			if inGap[number] != empty {
				t.Fatalf("the word of %d is in a gap: %t", number, inGap[number])
			}
		}
	}

	if int(m.Used()) != used || int(m.Unused()) != len(m.inUse)-used || int(m.End()) != m.highest+1 {
		t.Fatalf("%d used, %d unused, end %d; want %d used and the highest %d", m.Used(), m.Unused(), m.End(), used, m.highest)
	}
}

func TestNumbersComeLowestFirst(t *testing.T) {
	const perSummaryWord = wordBits * wordBits

	rapid.Check(t, func(t *rapid.T) {
		limit := rapid.SampledFrom([]int{1, wordBits - 1, wordBits, perSummaryWord, perSummaryWord + 3*wordBits + 1}).Draw(t, "limit")

		numbers, err := NewNumbers(uint32(limit))
		if err != nil {
			t.Fatal(err)
		}

		model := &numbersModel{Numbers: numbers, inUse: make([]bool, limit), highest: -1}
		t.Repeat(map[string]func(*rapid.T){"take": model.take, "claim": model.claim, "free": model.free, "": model.check})
	})
}
