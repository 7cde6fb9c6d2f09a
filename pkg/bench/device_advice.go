package bench

import (
	"fmt"
	"math"
	"slices"

	"mse/pkg/aio"
)

const (
	// clearLead is how much faster the classic engine must be to be worth its threads.
	clearLead = 1.15

	// nearlySaturated is the share of the best rate at which more depth only adds latency.
	nearlySaturated = 0.9

	// queueDrainSeconds is how long a full queue may take to drain.
	queueDrainSeconds = 0.02

	fewestRequests = 16
	shortestQueue  = 64
	longestQueue   = 4096

	// slowSync, in microseconds, is a sync latency that endangers the promise that an object is
	// durable within a second. That takes two syncs: first of the store, then of the book.
	slowSync = 250e3
)

// DeviceSettings are the store settings that suit a drive.
type DeviceSettings struct {
	Engine      aio.Engine `json:"aio_engine"`
	Requests    int        `json:"aio_requests"`
	QueueLength int        `json:"aio_queue_length"`
}

func (r *DeviceReport) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *DeviceReport) advise() {
	if !r.Direct {
		r.note("Direct I/O is refused here, so these figures are of the page cache and not of the drive.")
	}

	engine := r.betterEngine()

	var reads []DeviceResult

	for _, result := range r.Results {
		if result.Engine == engine && result.Pattern == RandomRead && (reads == nil || result.BlockSize == reads[0].BlockSize) {
			reads = append(reads, result)
		}

		if result.Engine == engine && result.Pattern == SyncedWrite && result.P99 > slowSync {
			r.note("One sync in a hundred takes %.0f ms or more. Purges wait for syncs, so put the book on a faster drive.", result.P99/1e3)
		}
	}

	// One depth alone does not tell where the drive saturates.
	if len(reads) > 1 {
		r.Suggested = suggest(engine, reads)
	}
}

// betterEngine compares the engines' random reads under load, which is where they differ.
func (r *DeviceReport) betterEngine() aio.Engine {
	best := map[aio.Engine]float64{}

	for _, result := range r.Results {
		if result.Pattern == RandomRead {
			best[result.Engine] = max(best[result.Engine], result.OperationsPerSecond)
		}
	}

	if best[aio.Classic] > best[aio.Uring]*clearLead {
		return aio.Classic
	}

	return aio.Uring
}

// suggest derives settings from the results of random reads, which must be in order of rising depth.
func suggest(engine aio.Engine, reads []DeviceResult) *DeviceSettings {
	best := 0.0
	for _, read := range reads {
		best = max(best, read.OperationsPerSecond)
	}

	saturating := reads[slices.IndexFunc(reads, func(read DeviceResult) bool {
		return read.OperationsPerSecond >= best*nearlySaturated
	})]

	queue := math.Exp2(math.Round(math.Log2(best * queueDrainSeconds)))

	return &DeviceSettings{
		Engine:      engine,
		Requests:    max(2*saturating.Depth, fewestRequests), // twice, to leave room for writes
		QueueLength: int(min(max(queue, shortestQueue), longestQueue)),
	}
}
