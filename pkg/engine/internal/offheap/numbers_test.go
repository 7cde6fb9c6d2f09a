package offheap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// numbersModel does by search what Numbers does by bits.
type numbersModel struct {
	*Numbers
	want    []bool // which are in use
	highest int
}

func (m *numbersModel) take(t *rapid.T) {
	for range rapid.SampledFrom([]int{1, wordBits, wordBits * wordBits}).Draw(t, "count") {
		lowest := slices.Index(m.want, false)
		if got := m.Take(); got != uint32(lowest) {
			t.Fatalf("took %d, want %d", got, lowest)
		}

		if lowest < 0 {
			return
		}

		m.want[lowest], m.highest = true, max(m.highest, lowest)
	}
}

func (m *numbersModel) claim(t *rapid.T) {
	if number := rapid.IntRange(0, len(m.want)-1).Draw(t, "number"); !m.want[number] {
		m.Claim(uint32(number))
		m.want[number], m.highest = true, max(m.highest, number)
	}
}

func (m *numbersModel) free(t *rapid.T) {
	first := rapid.IntRange(0, len(m.want)-1).Draw(t, "first")
	end := min(first+rapid.IntRange(1, 4*wordBits).Draw(t, "count"), len(m.want))

	for number := first; number < end; number++ {
		if m.want[number] {
			m.Free(uint32(number))
			m.want[number] = false
		}
	}
}

func (m *numbersModel) search(t *rapid.T) {
	first := rapid.IntRange(0, len(m.want)-1).Draw(t, "first")
	end := rapid.IntRange(0, len(m.want)+wordBits).Draw(t, "end")

	want := uint32(None)
	if at := slices.Index(m.want[first:], false); at >= 0 && first+at < end {
		want = uint32(first + at)
	}

	if got := m.NextFree(uint32(first), uint32(end)); got != want {
		t.Fatalf("the next free number is %d, want %d", got, want)
	}

	group := m.want[first:min(first+wordBits-first%wordBits, len(m.want))]
	free := len(slices.DeleteFunc(slices.Clone(group), func(inUse bool) bool { return inUse }))

	if got := m.CountFree(uint32(first), len(group)); got != free {
		t.Fatalf("%d numbers are free, want %d", got, free)
	}
}

func (m *numbersModel) check(t *rapid.T) {
	inGap := make([]bool, len(m.want)+wordBits)

	for start := 0; start < len(m.want); start += 3 * wordBits {
		m.Gaps(uint32(start), 3*wordBits, func(first uint32, count int) {
			for number := range count {
				inGap[int(first)+number] = true
			}
		})
	}

	used := 0

	for number, inUse := range m.want {
		if inUse {
			used++
		}

		if number%wordBits == 0 {
			empty := number <= m.highest && !slices.Contains(m.want[number:min(number+wordBits, len(m.want))], true)
			if inGap[number] != empty {
				t.Fatalf("the word of %d is in a gap: %t", number, inGap[number])
			}
		}
	}

	if int(m.Used()) != used || int(m.Unused()) != len(m.want)-used || int(m.End()) != m.highest+1 {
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

		model := &numbersModel{Numbers: numbers, want: make([]bool, limit), highest: -1}
		t.Repeat(map[string]func(*rapid.T){"take": model.take, "claim": model.claim, "free": model.free, "search": model.search, "": model.check})
	})
}
