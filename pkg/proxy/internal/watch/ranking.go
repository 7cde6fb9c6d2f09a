package watch

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/cpu"

	"mse/internal/notstored"
	"mse/internal/observe"
	"mse/pkg/proxy/internal/censor"
	"mse/pkg/proxy/internal/message"
)

const (
	rankingShards = 16

	// Longer URLs are counted together if they agree this far.
	maxURLLength = 512

	// rowSize is the most memory that one URL takes.
	rowSize = maxURLLength + 192
)

// Ranking counts for one mse ctl top. It is an observe.TopFeed. The URLs are spread over
// shards by their hash, so that requests for different URLs seldom meet at a lock.
type Ranking struct {
	hub     *Hub
	request observe.TopRequest
	began   time.Time
	seed    maphash.Seed

	shards [rankingShards]struct {
		mutex sync.Mutex
		table
		_ cpu.CacheLinePad
	}
}

// NewRanking starts counting. The caller must close the ranking.
func (h *Hub) NewRanking(request observe.TopRequest) (*Ranking, error) {
	if err := request.Check(); err != nil {
		return nil, observe.Refuse(err)
	}

	r := &Ranking{hub: h, request: request, began: time.Now(), seed: maphash.MakeSeed()}
	for i := range r.shards {
		r.shards[i].table = newTable(request.By, int(h.memoryLimit()/rowSize/rankingShards))
	}

	if err := h.change(func(all *watchers) { all.rankings = append(all.rankings, r) }); err != nil {
		return nil, err
	}

	return r, nil
}

func shortURL(request *message.Request) string {
	url := request.URL()
	if len(url) > maxURLLength {
		return url[:maxURLLength-len("...")] + "..."
	}

	return url
}

func (r *Ranking) count(url string, traffic observe.Traffic, reason notstored.Reason) {
	shard := &r.shards[maphash.String(r.seed, url)%rankingShards]

	shard.mutex.Lock()
	defer shard.mutex.Unlock()

	shard.add(url, traffic, reason)
}

// Table returns the leading URLs so far.
func (r *Ranking) Table() observe.Top {
	by, rows := r.request.By, r.request.Rows
	top := observe.Top{By: by, Seconds: time.Since(r.began).Seconds(), URLs: []observe.TopURL{}}

	for i := range r.shards {
		shard := &r.shards[i]

		shard.mutex.Lock()
		top.Total.Add(shard.total)
		top.URLs = shard.appendRows(top.URLs)
		shard.mutex.Unlock()

		slices.SortFunc(top.URLs, func(a, b observe.TopURL) int {
			return cmp.Or(cmp.Compare(b.Of(by), a.Of(by)), cmp.Compare(a.URL, b.URL))
		})
		top.URLs = top.URLs[:min(rows, len(top.URLs))]
	}

	c := censor.New(r.request.ShowSecrets)
	for i := range top.URLs {
		top.URLs[i].URL = c.Text(top.URLs[i].URL)
	}

	return top
}

// Close ends the counting, and frees the tables. Requests that are still running keep the Ranking itself.
func (r *Ranking) Close() {
	_ = r.hub.change(func(all *watchers) { all.rankings = without(all.rankings, r) }) // only an addition can fail

	for i := range r.shards {
		shard := &r.shards[i]

		shard.mutex.Lock()
		shard.table = table{}
		shard.mutex.Unlock()
	}
}
