package engine

import (
	"encoding/binary"
	"slices"
	"time"
)

// newSlicing cuts a body into one to eight slices. The generation comes from the seed.
func (s *simulation) newSlicing(size int) (slicing Slicing) {
	slicing.Size = int64(size)
	slicing.SliceSize = slicing.Size/int64(1+s.random.IntN(7)) + 1

	binary.LittleEndian.PutUint64(slicing.Generation[:], s.random.Uint64()|1)

	return slicing
}

func (v *version) slice(index int64) Slice {
	return Slice{Parent: v.key, Slicing: v.slicing, Index: index}
}

func (v *version) sliceBytes(index int64) []byte {
	return v.body[index*v.slicing.SliceSize:][:v.slicing.SliceLength(index)]
}

// stepSlices does one random thing with sliced objects.
func (s *simulation) stepSlices(key string) {
	if len(s.sliced) == 0 || s.random.IntN(3) == 0 {
		s.writeParent(key)

		return
	}

	// A response may go on with a version that has left the cache meanwhile.
	recent := pick(s.random, s.sliced[max(len(s.sliced)-8, 0):]...)

	switch s.random.IntN(8) {
	case 0:
		s.engine.RemoveGeneration(recent.key, recent.slicing.Generation)

		for _, version := range s.sliced {
			if version.slicing == recent.slicing && version.outdatedAt.IsZero() {
				version.outdatedAt = time.Now()
			}
		}
	case 1:
		s.writeSlices(recent, func() { s.invalidate(recent.key) })
	case 2:
		s.refresh(recent.key)
	case 3:
		s.writeSlices(recent, func() {})
	default:
		s.readSlices(recent)
	}
}

func (s *simulation) writeParent(key string) {
	version, description := s.newVersion(key, nil)
	if len(version.body) == 0 {
		return
	}

	s.noteSlicing(version, s.newSlicing(len(version.body)))
	description.Slicing = version.slicing

	// The hang may be of writes alone, and the commit may wait for the store and then for the book.
	done := s.demandPrompt("a write", promptlyIfPartly)

	writer, err := s.engine.Create(s.engine.Ticket(), description, s.randomPlacement(), 0)
	if err != nil {
		violate("no writer: %v", err)
	}

	if writer.Commit() == nil {
		s.outdate(key, version)
	}

	done()
	s.writeSlices(version, func() {})
}

func (s *simulation) noteSlicing(version *version, slicing Slicing) {
	if version.slicing = slicing; slicing.Valid() {
		s.sliced = append(s.sliced, version)
	}
}

// writeSlices stores most of a version's slices, and runs meanwhile before the first commit.
func (s *simulation) writeSlices(version *version, meanwhile func()) {
	for index := range version.slicing.Slices() {
		if s.random.IntN(4) == 0 {
			continue
		}

		done := s.demandPrompt("a write", promptly+promptlyWithStatelog)

		writer, err := s.engine.CreateSlice(version.slice(index), s.randomPlacement())
		if err != nil {
			violate("no writer: %v", err)
		}

		_, _ = writer.Write(version.sliceBytes(index)) // after a failure, Commit fails too

		meanwhile()
		meanwhile = func() {}

		_ = writer.Commit() // the parent may have left
		done()
	}
}

// readSlices holds each slice that is a hit to promises 1 and 2.
func (s *simulation) readSlices(version *version) {
	for index := range version.slicing.Slices() {
		done := s.demandPrompt("a read", promptlyIfPartly)

		if object, err := s.engine.LookupSlice(version.slice(index)); err == nil {
			s.judgeGeneration(version.slicing)
			judgeBody(version.name, version.sliceBytes(index), object, s.mayBeDamaged)
			object.Close()
		}

		done()
	}
}

// judgeGeneration checks that some parent of a generation may still be served.
func (s *simulation) judgeGeneration(slicing Slicing) {
	if !slices.ContainsFunc(s.sliced, func(parent *version) bool {
		return parent.slicing == slicing && !parent.purged && (parent.outdatedAt.IsZero() || s.mayBeDamaged())
	}) {
		violate("returned purge: a slice of the generation %s", slicing.Generation)
	}
}

// demandNoOrphans checks that every slice soon has a parent. All books must be in service.
func (s *simulation) demandNoOrphans() {
	time.Sleep(5 * time.Second)

	for _, device := range s.engine.books.all() {
		current := device.current.Load()
		if current == nil {
			return // it has met the damage of an earlier life
		}

		for ref, generation := range current.Slices() {
			if !s.engine.parents.inService(generation) && !s.mayBeDamaged() {
				violate("lost room: the orphan %+v stays in %s", ref, device.config.ID)
			}
		}
	}
}
