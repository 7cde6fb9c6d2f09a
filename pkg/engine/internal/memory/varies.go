package memory

import "sync/atomic"

const (
	noVary      = 0
	pointerSize = 8
)

type varySpec struct {
	text  []byte
	nodes int
}

// varies interns Vary specifications. Its heap's lock guards every method except get.
type varies struct {
	table   atomic.Pointer[[]atomic.Pointer[varySpec]] // by number, less one
	numbers map[string]uint32
	unused  []uint32
	step    int
}

func (v *varies) init(stepBytes int64) {
	v.table.Store(new([]atomic.Pointer[varySpec]))
	v.numbers = map[string]uint32{}
	v.step = max(int(stepBytes/pointerSize), 1)
}

func (v *varies) cell(number uint32) *atomic.Pointer[varySpec] {
	return &(*v.table.Load())[number-1]
}

func (v *varies) get(number uint32) []byte {
	if number == noVary {
		return nil
	}

	return v.cell(number).Load().text
}

func (v *varies) intern(text []byte) uint32 {
	if len(text) == 0 {
		return noVary
	}

	number, found := v.numbers[string(text)]
	if !found {
		if len(v.unused) == 0 {
			v.grow()
		}

		last := len(v.unused) - 1
		number, v.unused = v.unused[last], v.unused[:last]
		v.numbers[string(text)] = number
		v.cell(number).Store(&varySpec{text: append([]byte(nil), text...)})
	}

	v.cell(number).Load().nodes++

	return number
}

func (v *varies) release(number uint32) {
	if number == noVary {
		return
	}

	spec := v.cell(number).Load()
	spec.nodes--

	if spec.nodes == 0 {
		delete(v.numbers, string(spec.text))
		v.cell(number).Store(nil)
		v.unused = append(v.unused, number)
	}
}

func (v *varies) grow() {
	old := *v.table.Load()
	table := make([]atomic.Pointer[varySpec], len(old)+v.step)

	for index := range old {
		table[index].Store(old[index].Load())
	}

	for number := len(table); number > len(old); number-- {
		v.unused = append(v.unused, uint32(number))
	}

	v.table.Store(&table)
}

func (v *varies) size() int64 {
	return int64(len(*v.table.Load())) * pointerSize
}
