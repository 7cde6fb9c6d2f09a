package buffer

import (
	"bytes"
	"slices"
	"testing"
	"unsafe"

	"pgregory.net/rapid"

	"mse/pkg/aio"
)

func TestBorrowersOfASlabKeepTheirBytes(t *testing.T) {
	const slabSize = 2 << 20

	type loan struct {
		*Buffer
		content []byte
	}

	rapid.Check(t, func(t *rapid.T) {
		slab, err := NewSlab(slabSize)
		if err != nil {
			t.Fatal(err)
		}

		var (
			loans []loan
			mark  byte
		)

		t.Repeat(map[string]func(*rapid.T){
			"get": func(t *rapid.T) {
				size := rapid.IntRange(1, slabClasses+1).Draw(t, "steps")*slabStep - rapid.IntRange(0, 1).Draw(t, "short")
				buffer := slab.Get(size)

				if len(buffer.Bytes) != size || uintptr(unsafe.Pointer(&buffer.Bytes[0]))%aio.BlockSize != 0 || buffer.end > slab.limit {
					t.Fatalf("%d bytes at %p, up to %d of %d", len(buffer.Bytes), buffer.Bytes, buffer.end, slab.limit)
				}

				mark = mark%255 + 1
				content := bytes.Repeat([]byte{mark}, size)
				copy(buffer.Bytes, content)
				loans = append(loans, loan{buffer, content})
			},
			"release": func(t *rapid.T) {
				if len(loans) == 0 {
					t.Skip()
				}

				index := rapid.IntRange(0, len(loans)-1).Draw(t, "loan")
				loans[index].Release()
				loans = slices.Delete(loans, index, index+1)
			},
			"shrink": func(t *rapid.T) { slab.Shrink(slabSize - rapid.IntRange(0, slabSize).Draw(t, "less")) },
			"": func(t *rapid.T) {
				for _, loan := range loans {
					if !bytes.Equal(loan.Bytes, loan.content) {
						t.Fatal("a buffer changed while it was lent")
					}
				}
			},
		})
	})
}
