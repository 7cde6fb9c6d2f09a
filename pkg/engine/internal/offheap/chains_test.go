package offheap

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

type item struct {
	hash    uint64
	next    Link
	indexed bool
}

type items []item

func (i items) Hash(number uint32) uint64 { return i[number].hash }
func (i items) Next(number uint32) *Link  { return &i[number].next }

func (i items) chain(chains *Chains, hash uint64) (numbers []uint32) {
	for number := chains.First(hash); number != None && len(numbers) <= len(i); number = i[number].next.Load() {
		numbers = append(numbers, number)
	}

	return numbers
}

func newChains(t rapid.TB, members items, load int) *Chains {
	chains, err := NewChains(members, len(members), load, Pages{})
	if err != nil {
		t.Fatal(err)
	}

	return chains
}

func TestChainsHoldExactlyTheirItems(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := make(items, rapid.IntRange(1, 70).Draw(t, "limit"))

		var built []uint32

		for number := range members {
			members[number] = item{hash: rapid.Uint64().Draw(t, "hash"), indexed: rapid.Bool().Draw(t, "built")}
			if members[number].indexed {
				built = append(built, uint32(number))
			}
		}

		chains := newChains(t, members, rapid.IntRange(1, 3).Draw(t, "load"))
		chains.Build(slices.Values(built), rapid.IntRange(0, 2*len(members)).Draw(t, "about"))

		toggle := func(t *rapid.T) {
			number := rapid.Uint32Max(uint32(len(members)-1)).Draw(t, "number")
			if members[number].indexed {
				chains.Remove(number)
			} else {
				chains.Insert(number)
			}

			members[number].indexed = !members[number].indexed
		}

		t.Repeat(map[string]func(*rapid.T){"toggle": toggle, "": func(t *rapid.T) {
			for number, member := range members {
				if chain := members.chain(chains, member.hash); slices.Contains(chain, uint32(number)) != member.indexed || len(chain) > len(members) {
					t.Fatalf("item %d is %+v, and its chain %v", number, member, chain)
				}
			}
		}})
	})
}

func TestChainsStayShortAsTheyGrow(t *testing.T) {
	const load = 2

	members, random := make(items, 50_000), rand.New(rand.NewPCG(1, 1))
	chains := newChains(t, members, load)

	for number := range members {
		members[number].hash = random.Uint64()
		chains.Insert(uint32(number))
	}

	met := 0
	for _, member := range members {
		met += len(members.chain(chains, member.hash))
	}

	if mean := float64(met) / float64(len(members)); mean > 2*load {
		t.Errorf("a search meets %.1f items", mean)
	}
}
