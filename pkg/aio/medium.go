package aio

import (
	"bytes"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
)

const sectorsPerPage = BlockSize / sectorSize

// page is one block of a medium. It is immutable once stored, so versions can share it. A nil
// page is all zeros.
type page [BlockSize]byte

var zeroPage page

func (p *page) bytes() []byte {
	if p == nil {
		return zeroPage[:]
	}

	return p[:]
}

// with returns a copy of the page that has data at start.
func (p *page) with(start int, data []byte) *page {
	if bytes.Equal(p.bytes()[start:start+len(data)], data) {
		return p
	}

	changed := new(page)
	if len(data) < BlockSize {
		copy(changed[:], p.bytes())
	}

	copy(changed[start:], data)

	return changed
}

// version is a page as one write left it.
type version struct {
	page  *page
	write uint64 // counts the medium's writes
}

// medium is the content of a simulated file or block device.
type medium struct {
	size       int64
	syncedSize int64 // the size at the last sync, which a crash may restore
	block      bool
	locked     bool

	pages  map[int64]*page // what a read sees
	writes uint64

	// unsynced has, for each page written since a sync, the durable version
	// and then every later one.
	unsynced map[int64][]version

	unreadable badSectors
}

func newMedium(size int64) *medium {
	return &medium{size: size, syncedSize: size, pages: map[int64]*page{}, unsynced: map[int64][]version{}}
}

// span is the part of a transfer that falls in one page.
type span struct {
	number int64
	start  int
	data   []byte
}

// spans cuts a transfer at page boundaries, and drops what lies outside the medium.
func (m *medium) spans(data []byte, offset int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		for len(data) > 0 && offset >= 0 && offset < m.size {
			start := offset % BlockSize
			length := min(int64(len(data)), BlockSize-start, m.size-offset)

			if !yield(span{number: offset / BlockSize, start: int(start), data: data[:length]}) {
				return
			}

			data = data[length:]
			offset += length
		}
	}
}

func (m *medium) read(data []byte, offset int64) {
	for s := range m.spans(data, offset) {
		copy(s.data, m.pages[s.number].bytes()[s.start:])
	}
}

func (m *medium) write(data []byte, offset int64) {
	m.writes++
	m.unreadable.heal(offset, int64(len(data)))

	for s := range m.spans(data, offset) {
		before := m.pages[s.number]

		after := before.with(s.start, s.data)
		if after == before {
			continue
		}

		versions := m.unsynced[s.number]
		if versions == nil {
			versions = append(make([]version, 0, 2), version{page: before})
		}

		m.unsynced[s.number] = append(versions, version{page: after, write: m.writes})
		m.pages[s.number] = after
	}
}

// overwrite changes the data in every version of its pages, so that no crash undoes it.
func (m *medium) overwrite(data []byte, offset int64) {
	for s := range m.spans(data, offset) {
		if changed := m.pages[s.number].with(s.start, s.data); changed != nil {
			m.pages[s.number] = changed
		}

		versions := m.unsynced[s.number]
		for i := range versions {
			versions[i].page = versions[i].page.with(s.start, s.data)
		}
	}
}

// sync makes the writes up to the given one durable.
func (m *medium) sync(write uint64) {
	// A new map, because ranging over an emptied one costs as much as when it was full.
	remaining := map[int64][]version{}

	for number, versions := range m.unsynced {
		for len(versions) > 1 && versions[1].write <= write {
			versions = versions[1:]
		}

		if len(versions) > 1 {
			remaining[number] = versions
		}
	}

	m.unsynced, m.syncedSize = remaining, m.size
}

// loseUnsynced does what a power cut does: each unsynced sector keeps one of its versions,
// chosen at random.
func (m *medium) loseUnsynced(random *rand.Rand) {
	if m.size > m.syncedSize && random.IntN(2) == 0 {
		m.resize(m.syncedSize)
	}

	m.syncedSize = m.size
	choose := versionChooser(random)

	// In order, so that a seed always gives the same result.
	for _, number := range slices.Sorted(maps.Keys(m.unsynced)) {
		versions := m.unsynced[number]
		surviving := new(page)

		for sector := range sectorsPerPage {
			start := sector * sectorSize
			copy(surviving[start:start+sectorSize], versions[choose(len(versions))].page.bytes()[start:])
		}

		m.pages[number] = surviving
	}

	m.unsynced = map[int64][]version{}
}

// versionChooser returns a function that picks one of a sector's versions, where version 0 is
// the durable one. It draws the odds anew for each crash, because even odds would almost never
// keep a long write whole, or lose just one sector of it.
func versionChooser(random *rand.Rand) func(versions int) int {
	odds := []struct{ newest, durable float64 }{
		{newest: 1},
		{durable: 1},
		{newest: 0.98},
		{newest: 0.8},
		{durable: 0.8},
		{},
	}
	chosen := odds[random.IntN(len(odds))]

	return func(versions int) int {
		switch draw := random.Float64(); {
		case draw < chosen.newest:
			return versions - 1
		case draw < chosen.durable:
			return 0
		default:
			return random.IntN(versions)
		}
	}
}

func (m *medium) resize(size int64) {
	if size < m.size {
		m.unreadable.heal(size, m.size-size)

		// What is cut off must read as zeros if the medium grows again.
		m.overwrite(zeroPage[size%BlockSize:], size)
		maps.DeleteFunc(m.pages, func(number int64, _ *page) bool { return number*BlockSize >= size })
		maps.DeleteFunc(m.unsynced, func(number int64, _ []version) bool { return number*BlockSize >= size })
	}

	m.size = size
}
