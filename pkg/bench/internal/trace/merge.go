package trace

import (
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"io"
	"slices"
)

// earliestClock is in 1973. A smaller time counts from the start of its own file.
const earliestClock = 1e8

// merge reads several files in the order of their times. Rotated files follow one another, and the
// files of several servers interleave. A file is open only while the merge is within its times.
type merge struct {
	files   []*file
	waiting []*file // by their first times
	active  fileHeap
	taken   bool // the head of the first active file has been handed out
	timed   bool // if not, the files are read in the order given

	simulated bool // every file has the format of a cache simulator
	warnings  []string
}

// start looks at the beginning of each file, so that a file that cannot be read stops the work early.
func (m *merge) start(sources []Source, options *Options) error {
	m.timed, m.simulated = true, true

	var found [roles]bool

	beginnings := map[string]string{}

	for _, source := range sources {
		f := &file{Source: source, options: options}
		m.files = append(m.files, f)

		// Rotation leaves empty files.
		if err := f.open(); errors.Is(err, errEmpty) && len(sources) > 1 {
			continue
		} else if err != nil {
			return err
		}

		m.simulated = m.simulated && f.reading.simulator != ""
		f.reading.markChosen(&found)

		if len(sources) == 1 {
			m.active, m.taken = fileHeap{f}, true
			return options.checkFound(found, f)
		}

		if err := m.enqueue(f, beginnings); err != nil {
			return err
		}
	}

	m.order()

	return options.checkFound(found, nil)
}

// enqueue reads a file's first entry, and closes the file until its turn comes.
func (m *merge) enqueue(f *file, beginnings map[string]string) error {
	if err := f.advance(); err != nil || f.ended {
		return err
	}

	f.at = f.head.Time
	m.timed = m.timed && f.at >= earliestClock
	m.waiting = append(m.waiting, f)

	beginning := fmt.Sprintf("%f %d %s", f.head.Time, f.head.Size, f.head.Key)
	if twin, exists := beginnings[beginning]; exists && f.at >= earliestClock {
		m.warnings = append(m.warnings, fmt.Sprintf("%s starts with the same request as %s; if it is a copy, the hit ratios are too high", f.Name, twin))
	}

	beginnings[beginning] = f.Name

	if f.Reopens {
		f.close()
		f.entries, f.skipped = 0, skipTally{}
	}

	return nil
}

func (m *merge) order() {
	if m.timed {
		slices.SortStableFunc(m.waiting, func(a, b *file) int { return cmp.Compare(a.at, b.at) })
		return
	}

	for index, f := range m.waiting {
		f.at = float64(index)
	}

	if len(m.waiting) > 1 {
		m.warnings = append(m.warnings, "not every file has dates, so the files were read in the order given")
	}
}

// next returns the file whose head is the next entry, or io.EOF.
func (m *merge) next() (*file, error) {
	if m.taken {
		if err := m.advanceFirst(); err != nil {
			return nil, err
		}
	}

	for len(m.waiting) > 0 && (len(m.active) == 0 || m.waiting[0].at < m.active[0].at) {
		if err := m.activate(m.waiting[0]); err != nil {
			return nil, err
		}

		m.waiting = m.waiting[1:]
	}

	if m.taken = len(m.active) > 0; !m.taken {
		return nil, io.EOF
	}

	return m.active[0], nil
}

func (m *merge) advanceFirst() error {
	f := m.active[0]
	if err := f.advance(); err != nil {
		return err
	}

	// A line with an earlier time or none keeps its place in its file.
	if m.timed && f.head.Time > f.at {
		f.at = f.head.Time
	}

	switch {
	case f.ended:
		heap.Pop(&m.active)
	case len(m.active) > 1:
		heap.Fix(&m.active, 0)
	}

	return nil
}

func (m *merge) activate(f *file) error {
	if f.Reopens {
		if err := f.open(); err != nil {
			return err
		}

		if err := f.advance(); err != nil || f.ended {
			return err
		}
	}

	heap.Push(&m.active, f)

	return nil
}

func (m *merge) close() {
	for _, f := range m.files {
		f.close()
	}
}

// fileHeap has the file with the earliest head first.
type fileHeap []*file

func (h fileHeap) Len() int           { return len(h) }
func (h fileHeap) Less(i, j int) bool { return h[i].at < h[j].at }
func (h fileHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *fileHeap) Push(f any)        { *h = append(*h, f.(*file)) }

func (h *fileHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]

	return last
}
