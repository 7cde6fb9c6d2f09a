package tags

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/format"
)

func ownersOf(index *Index, steps int, names ...string) (owners []uint32) {
	var tags [][]byte
	for _, name := range names {
		tags = append(tags, []byte(name))
	}

	for search := index.Search(tags); !search.Done(); {
		search.Next(steps, func(owner uint32) { owners = append(owners, owner) })
	}

	slices.Sort(owners)

	return owners
}

func TestSearchSurvivesRemovalsBetweenItsBatches(t *testing.T) {
	const owners, steps = 1000, 7

	index, err := New(owners, Shape{OwnerBits: 1})
	if err != nil {
		t.Fatal(err)
	}

	for owner := range uint32(owners) {
		index.Add(owner, format.Tags(nil).Append("a").Append("b"))
	}

	for search := index.Search([][]byte{[]byte("a"), []byte("b")}); !search.Done(); {
		var batch []uint32

		search.Next(steps, func(owner uint32) { batch = append(batch, owner) })

		if len(batch) > steps {
			t.Fatalf("a batch has %d objects", len(batch))
		}

		for _, owner := range batch {
			index.Remove(owner)
		}
	}

	if index.Len() != 0 {
		t.Errorf("%d pairs were not found", index.Len())
	}
}

func TestIndexAgreesWithAMap(t *testing.T) {
	const owners = 64

	names := []string{"a", "b", "c", "d", "e"}

	rapid.Check(t, func(t *rapid.T) {
		shape := Shape{KeyBits: rapid.IntRange(0, 2).Draw(t, "key bits"), OwnerBits: rapid.IntRange(0, 2).Draw(t, "owner bits")}

		index, err := New(owners, shape)
		if err != nil || index.Roots() != 1<<(shape.KeyBits+shape.OwnerBits) {
			t.Fatalf("%d roots, %v", index.Roots(), err)
		}

		var model [owners][]string

		for range 200 {
			owner := rapid.Uint32Max(owners-1).Draw(t, "owner")
			model[owner] = rapid.SliceOfN(rapid.SampledFrom(names), 0, 4).Draw(t, "tags")

			var encoded format.Tags
			for _, name := range model[owner] {
				encoded = encoded.Append(name)
			}

			index.Remove(owner)
			index.Add(owner, encoded)
		}

		pairs, steps := 0, rapid.IntRange(1, owners).Draw(t, "steps a batch")

		some := rapid.SliceOfN(rapid.SampledFrom(names), 0, 4).Draw(t, "searched")

		var withAny []uint32
		for owner, has := range model {
			if slices.ContainsFunc(has, func(name string) bool { return slices.Contains(some, name) }) {
				withAny = append(withAny, uint32(owner))
			}
		}

		if got := ownersOf(index, steps, some...); !slices.Equal(got, withAny) {
			t.Fatalf("%s: got %v, want %v", some, got, withAny)
		}

		for _, name := range names {
			var want []uint32
			for owner, has := range model {
				if slices.Contains(has, name) {
					want = append(want, uint32(owner))
				}
			}

			if got := ownersOf(index, steps, name); !slices.Equal(got, want) {
				t.Fatalf("%s: got %v, want %v", name, got, want)
			}

			pairs += len(want)
		}

		if index.Len() != pairs {
			t.Fatalf("%d pairs, want %d", index.Len(), pairs)
		}

		tagged := slices.DeleteFunc(model[:], func(has []string) bool { return len(has) == 0 })
		if want := int64(24*pairs + 4*len(tagged)); index.Bytes() != want {
			t.Fatalf("%d bytes, want %d", index.Bytes(), want)
		}
	})
}
