package load

import (
	"io"
	"math/rand/v2"

	"mse/internal/workload"
)

// Target is what one request asks for.
type Target struct {
	Path      []byte // follows the URL's own path
	Host      []byte // replaces the URL's host, unless it is empty
	Object    workload.Object
	Synthetic bool // the body must be Object's
}

// SetObject makes the target a synthetic object.
func (t *Target) SetObject(object workload.Object) {
	t.Path = object.AppendPath(t.Path[:0])
	t.Object = object
	t.Synthetic = true
}

// Source fills in the next target, or returns io.EOF. One call runs at a time.
type Source func(target *Target) error

// Popular asks for a population's objects by their popularity, without end.
func Popular(population workload.Population, seed uint64) Source {
	picker := population.NewPicker(rand.New(rand.NewPCG(population.Seed, seed)))

	return func(target *Target) error {
		target.SetObject(picker.Next())
		return nil
	}
}

// Each requests every object of a population once, in order of rank.
func Each(population workload.Population) Source {
	var rank uint64

	return func(target *Target) error {
		if rank == uint64(population.Objects) {
			return io.EOF
		}

		target.SetObject(population.Object(rank))
		rank++

		return nil
	}
}
