package tags

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"mse/pkg/format"
)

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

		pairs := 0

		for _, name := range names {
			var want []uint32
			for owner, has := range model {
				if slices.Contains(has, name) {
					want = append(want, uint32(owner))
				}
			}

			if got := slices.Sorted(slices.Values(index.AppendOwners(nil, name))); !slices.Equal(got, want) {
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
