package watch

import (
	"container/heap"

	"mse/internal/notstored"
	"mse/internal/observe"
)

// table finds the heaviest URLs of an endless stream in a fixed number of rows, by the Space-Saving
// algorithm (Metwally, Agrawal and El Abbadi, 2005). In a full table, a new URL takes the lightest
// row and inherits its weight. So a URL with more than 1/capacity of the total always has a row.
type table struct {
	by       observe.Measure
	capacity int
	total    observe.Traffic
	byURL    map[string]*row
	rows     lightestFirst
}

type row struct {
	url       string
	traffic   observe.Traffic // since the URL took the row
	weight    int64           // the ranking measure of traffic, plus what the row has inherited
	notStored notstored.Reason
	index     int // in the heap
}

func newTable(by observe.Measure, capacity int) table {
	return table{by: by, capacity: capacity, byURL: map[string]*row{}}
}

func (t *table) add(url string, traffic observe.Traffic, reason notstored.Reason) {
	t.total.Add(traffic)
	weight := traffic.Of(t.by)

	r := t.byURL[url]

	switch {
	case r != nil:
	case len(t.rows) < t.capacity:
		r = &row{url: url}
		t.byURL[url] = r
		heap.Push(&t.rows, r)
	case weight > 0 && t.capacity > 0:
		r = t.rows[0]
		delete(t.byURL, r.url)
		*r = row{url: url, weight: r.weight}
		t.byURL[url] = r
	default:
		return
	}

	if traffic.Misses+traffic.Passes > 0 {
		r.notStored = reason
	}

	r.traffic.Add(traffic)
	r.weight += weight
	heap.Fix(&t.rows, r.index)
}

// appendRows appends the URLs that have any of the ranking measure.
func (t *table) appendRows(into []observe.TopURL) []observe.TopURL {
	for _, r := range t.rows {
		if counted := r.traffic.Of(t.by); counted > 0 {
			into = append(into, observe.TopURL{URL: r.url, Traffic: r.traffic, Uncounted: r.weight - counted, NotStored: r.notStored.String()})
		}
	}

	return into
}

// lightestFirst is a heap.Interface. Rows are reused, and never leave it.
type lightestFirst []*row

func (h lightestFirst) Len() int           { return len(h) }
func (h lightestFirst) Less(i, j int) bool { return h[i].weight < h[j].weight }
func (*lightestFirst) Pop() any            { panic("watch: a row never leaves its table") }

func (h lightestFirst) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *lightestFirst) Push(item any) {
	r := item.(*row)
	r.index = len(*h)
	*h = append(*h, r)
}
