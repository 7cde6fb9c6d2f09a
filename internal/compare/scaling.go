//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"mse/internal/measure"
)

const (
	manyBooks = 12

	// smallDiskHits are the arguments of mse for random reads of 4 KiB objects, of which a tenth fit in memory.
	smallDiskHits = "bench engine --json --store 512m --memory 64m --sizes 4k --objects 60000 --skew 0 --preload --read-only --concurrency 64"

	leastDiskHitRatio = 0.8
)

// scaling compares mse with itself on a larger setup. The two figures are in the same unit.
type scaling struct {
	Small float64 `json:"small_setup,omitempty"`
	Large float64 `json:"large_setup,omitempty"`
}

func (s scaling) factor() float64 {
	return measure.Ratio(s.Large, s.Small)
}

// scaleBooks measures the CPU time of a miss with one book, and with many.
func scaleBooks(ctx context.Context, c *comparison, r row, server product) (figures, error) {
	one, err := c.try(ctx, r, server, 0)
	if err != nil {
		return figures{}, err
	}

	r.books = manyBooks
	many, err := c.try(ctx, r, server, 0)

	return figures{scaling: scaling{Small: one.ProcessorTime, Large: many.ProcessorTime}}, err
}

// scaleCores measures the rate of small disk hits on one core, and on two. It runs the engine without
// HTTP and with its store in tmpfs, because a client or a virtual drive would need one of the two cores.
func scaleCores(ctx context.Context, c *comparison, _ row, server product) (figures, error) {
	folder, err := newPublicFolder(c.tmpfs)
	if err != nil {
		return figures{}, err
	}
	defer os.RemoveAll(folder)

	one, oneError := c.diskHitRate(ctx, server, folder, fmt.Sprint(c.cores.server))
	two, twoError := c.diskHitRate(ctx, server, folder, fmt.Sprint(c.cores.server, ",", c.cores.load))

	return figures{scaling: scaling{Small: one, Large: two}}, cmp.Or(oneError, twoError)
}

// diskHitRate runs mse bench engine, which verifies every body, on a list of cores.
func (c *comparison) diskHitRate(ctx context.Context, server product, folder, cores string) (float64, error) {
	arguments := append([]string{"-c", cores, server.program}, strings.Fields(smallDiskHits)...)

	var complaints strings.Builder

	command := exec.CommandContext(ctx, "taskset", append(arguments, "--dir", folder, "--duration", c.duration.String())...)
	command.Stderr = &complaints

	output, err := command.Output()
	if err != nil {
		return 0, fmt.Errorf("mse bench engine: %w: %s", err, &complaints)
	}

	var report struct {
		Rate         float64 `json:"operations_per_second"`
		DiskHitRatio float64 `json:"disk_hit_ratio"`
	}

	if err := json.Unmarshal(output, &report); err != nil {
		return 0, fmt.Errorf("mse bench engine: %w", err)
	}

	if report.DiskHitRatio < leastDiskHitRatio {
		return 0, fmt.Errorf("only %.0f%% of the reads were disk hits", 100*report.DiskHitRatio)
	}

	return report.Rate * report.DiskHitRatio, nil
}
