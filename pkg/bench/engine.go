package bench

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"time"

	"mse/internal/workload"
	"mse/pkg/aio"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/bench/internal/testbed"
	"mse/pkg/conf"
)

// EngineOptions describes synthetic load on a real book and store.
type EngineOptions struct {
	Folder string // the parent of the scratch folder
	Keep   string // a folder to use instead of a scratch folder; it is left in place, with a configuration
	Force  bool   // allows writing to a cache that is already in Keep; that cache keeps its sizes

	Store, Memory int64
	Book          int64 // 0 sizes the book for the objects
	FixedMemory   bool  // Memory limits only the cached objects, not the whole process
	Policy        conf.Eviction
	AIOEngine     aio.Engine
	Meta          []byte // the headers of every object

	// Each phase has its own objects, and an equal part of the run. The list of phases runs Cycles times.
	Phases []SizeMix
	Cycles int // at least 1

	Traffic    Traffic
	WorkingSet int64   // if not 0, each phase gets as many objects as add up to this many bytes
	WriteShare float64 // the share of operations that only write; the others read, and write after a miss
	ReadOnly   bool    // no write follows a miss
	Workers    int     // at least 1

	Preload bool // write every object once before the run
	Restart bool // then close and open the engine, so that its memory is empty

	// The length of the run. At most one is set; with none there is only the preload.
	Duration   time.Duration
	Operations int64
	Bytes      int64 // of the bodies offered to the engine

	Logger   *slog.Logger
	Progress Progress
}

// EngineReport is the outcome of [LoadEngine].
type EngineReport struct {
	Store  int64 `json:"store"`
	Book   int64 `json:"book"`
	Memory int64 `json:"memory"`

	EngineResult // of the whole run, without the preload

	Preload     *EngineResult  `json:"preload,omitempty"`
	Phases      []EngineResult `json:"phases"`
	Tenths      []EngineResult `json:"tenths"`
	Interrupted bool           `json:"interrupted,omitempty"`
}

// EngineResult is what happened in a part of the run.
type EngineResult struct {
	Sizes string `json:"sizes,omitempty"`
	Throughput

	Reads          int64   `json:"reads"` // each was verified, or was a miss
	MemoryHitRatio float64 `json:"memory_hit_ratio"`
	DiskHitRatio   float64 `json:"disk_hit_ratio"`
	MissRatio      float64 `json:"miss_ratio"`
	StoreReads     int64   `json:"store_reads"` // requests to the drive
	Refused        int64   `json:"refused"`     // objects that the engine did not take
	Writes

	// Objects, Fill and PayloadShare are taken at the end of the part. Fill is exact for a whole
	// run, and for a preload without a run. Otherwise it is an estimate.
	Objects      int64   `json:"objects"` // in the store
	Fill         float64 `json:"fill"`
	PayloadShare float64 `json:"payload_share"` // of the memory target

	PeakResident int64 `json:"peak_resident"`
}

// LoadEngine runs the load. A wrong byte ends it with an error. The report is
// nil if the load never began.
func LoadEngine(ctx context.Context, options EngineOptions) (_ *EngineReport, err error) {
	populations := options.populations()

	bed, err := testbed.Open(ctx, options.testbed(populations))
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, bed.Close()) }()

	run := newEngineRun(bed, options, populations)
	report := &EngineReport{Store: bed.StoreSize(), Book: bed.BookSize(), Memory: options.Memory}

	if options.Preload {
		report.Preload, err = run.preload(ctx)
	}

	if options.Restart && err == nil {
		err = bed.Restart()
	}

	if err == nil {
		err = run.measure(ctx, report)
	}

	switch {
	case err != nil:
	case report.Operations > 0:
		report.Fill, err = bed.Fill()
	case report.Preload != nil:
		report.Preload.Fill, err = bed.Fill()
	}

	report.Interrupted = ctx.Err() != nil

	return report, err
}

func (o *EngineOptions) populations() []workload.Population {
	populations := make([]workload.Population, len(o.Phases))

	for i, sizes := range o.Phases {
		populations[i] = o.Traffic.population(sizes)
		populations[i].Seed += uint64(i)

		if o.WorkingSet > 0 {
			populations[i].Objects = int64(math.Ceil(float64(o.WorkingSet) / max(sizes.Mean(), 1)))
		}
	}

	return populations
}

func (o *EngineOptions) testbed(populations []workload.Population) testbed.Options {
	return testbed.Options{
		Layout: sizing.Layout{
			Store:  o.Store,
			Book:   cmp.Or(o.Book, o.bookSize(populations)),
			Memory: o.Memory,
			Policy: o.Policy,
			Engine: o.AIOEngine,
		},
		FixedMemory: o.FixedMemory,
		Folder:      o.Folder,
		Keep:        o.Keep,
		Force:       o.Force,
		Meta:        o.Meta,
		Logger:      o.Logger,
	}
}

// bookSize returns a size that lets even the phase with the smallest objects fill the store.
func (o *EngineOptions) bookSize(populations []workload.Population) int64 {
	objects := 0.0
	for _, population := range populations {
		objects += float64(population.Objects)
	}

	if o.Traffic.Scan > 0 {
		objects = math.Inf(1)
	}

	var size int64
	for _, population := range populations {
		size = max(size, testbed.BookFor(o.Store, int64(population.Sizes.Mean()), len(o.Meta), objects))
	}

	return size
}
