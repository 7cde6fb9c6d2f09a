package book_test

import (
	"maps"
	"slices"
	"time"

	"mse/pkg/engine/internal/booktest"
	"mse/pkg/format"
)

// contents is what a book holds at one moment.
type contents struct {
	objects map[uint64]format.Seconds // by sequence: the time of its soft purge, or 0
	bans    []uint64
}

func (c contents) equal(other contents) bool {
	return maps.Equal(c.objects, other.objects) && slices.Equal(c.bans, other.bans)
}

// step is the contents after one change.
type step struct {
	contents
	at time.Time

	// gradual is set if the change removed several objects, and a crash may keep only
	// some of those removals.
	gradual bool
}

// model is a book as a list of steps. A crash returns to one of them.
type model struct {
	written map[uint64]booktest.Object // every object so far, by sequence
	steps   []step                     // the first is known to be durable
}

func newModel() *model {
	return &model{written: map[uint64]booktest.Object{}, steps: []step{{contents: contents{objects: map[uint64]format.Seconds{}}}}}
}

func (m *model) now() contents { return m.steps[len(m.steps)-1].contents }

// live returns the objects in the book, oldest first.
func (m *model) live() (objects []booktest.Object) {
	for _, sequence := range slices.Sorted(maps.Keys(m.now().objects)) {
		objects = append(objects, m.written[sequence])
	}

	return objects
}

// next adds a step for the caller to change.
func (m *model) next() *step {
	m.steps = append(m.steps, step{contents: contents{maps.Clone(m.now().objects), slices.Clone(m.now().bans)}, at: time.Now()})

	return &m.steps[len(m.steps)-1]
}

// removeIf removes objects, and returns the step and how many it removed.
func (m *model) removeIf(matches func(booktest.Object) bool) (*step, int) {
	before, next := len(m.now().objects), m.next()
	maps.DeleteFunc(next.objects, func(sequence uint64, _ format.Seconds) bool { return matches(m.written[sequence]) })
	next.gradual = true

	return next, before - len(next.objects)
}

func slotsOf(object booktest.Object) int {
	description := object.Description()

	return format.SlotsFor(len(description.Append(nil)), object.Chunks)
}

func replaces(object, old booktest.Object) bool {
	return old.Key == object.Key && (old.Variant == object.Variant || old.Variant == "" || object.Variant == "")
}

func (m *model) insert(object booktest.Object) {
	freed := 0

	for sequence := range m.now().objects {
		if old := m.written[sequence]; replaces(object, old) {
			freed += slotsOf(old)
		}
	}

	next, _ := m.removeIf(func(old booktest.Object) bool { return replaces(object, old) })
	next.objects[object.Sequence], m.written[object.Sequence] = 0, object

	// A replacement is atomic unless it frees more slots than it takes.
	next.gradual = freed > slotsOf(object)
}

// synced notes that every step so far is durable.
func (m *model) synced() { m.steps = m.steps[len(m.steps)-1:] }

// recoverTo reports whether a crash may leave these contents, and if so goes on from them.
// The book must match the model as it was after some step, and must have every change that is a second old.
func (m *model) recoverTo(found contents) bool {
	for len(m.steps) > 1 && time.Since(m.steps[1].at) >= time.Second {
		m.steps = m.steps[1:]
	}

	for index, candidate := range m.steps {
		if found.equal(candidate.contents) || index > 0 && candidate.gradual && partway(m.steps[index-1].contents, found, candidate.contents) {
			m.steps = []step{{contents: found}}

			return true
		}
	}

	return false
}

// partway reports whether found differs from before only by removals that after has too.
func partway(before, found, after contents) bool {
	expected := contents{maps.Clone(before.objects), before.bans}

	maps.DeleteFunc(expected.objects, func(sequence uint64, _ format.Seconds) bool {
		_, stays := after.objects[sequence]
		_, present := found.objects[sequence]

		return !stays && !present
	})

	return found.equal(expected)
}
