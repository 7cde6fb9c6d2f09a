package slicer

import (
	"slices"
	"sync"

	"mse/pkg/engine"
)

// generationTable has the generations that have readers or pulls. A generation is random, so its
// first byte spreads it over the shards.
type generationTable [64]generationShard

type generationShard struct {
	mutex sync.Mutex
	byID  map[engine.Generation]*generation
}

func (t *generationTable) lock(id engine.Generation) *generationShard {
	shard := &t[int(id[0])%len(t)]
	shard.mutex.Lock()

	return shard
}

func (t *generationTable) isArriving(slice engine.Slice) bool {
	shard := t.lock(slice.Generation)
	defer shard.mutex.Unlock()

	g := shard.byID[slice.Generation]
	if g == nil {
		return false
	}

	g.mutex.Lock()
	defer g.mutex.Unlock()

	return slices.ContainsFunc(g.pulls, func(p *pull) bool { return p.next == slice.Index && p.writer != nil })
}

// use returns the shared state of a generation. Each use ends with release.
func (t *generationTable) use(id engine.Generation) *generation {
	shard := t.lock(id)
	defer shard.mutex.Unlock()

	g := shard.byID[id]
	if g == nil {
		if shard.byID == nil {
			shard.byID = map[engine.Generation]*generation{}
		}

		g = &generation{changed: make(chan struct{})}
		shard.byID[id] = g
	}

	g.users++

	return g
}

func (t *generationTable) release(id engine.Generation) {
	shard := t.lock(id)
	defer shard.mutex.Unlock()

	if g := shard.byID[id]; g.users == 1 {
		delete(shard.byID, id)
	} else {
		g.users--
	}
}
