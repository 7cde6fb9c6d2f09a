//go:build linux

package main

import (
	_ "embed"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"mse/internal/workload"
)

const wrkConnections = 64

//go:embed wrk.lua
var wrkScript []byte

// wrkMode says whether wrk compares bodies, which slows it too much for a measurement.
type wrkMode string

const (
	wrkMeasure wrkMode = "measure"
	wrkVerify  wrkMode = "verify"
)

// wrk requests objects of one size at random, as fast as the server answers.
type wrk struct {
	trial   *trial
	objects workload.Population
	script  string
	pairs   []string // for each object, its path and the file that has its body
}

func (t *trial) prepareWrk(objects workload.Population) (*wrk, error) {
	w := &wrk{trial: t, objects: objects, script: filepath.Join(t.setup.Folder, "wrk.lua")}

	for rank := range uint64(objects.Objects) {
		object := objects.Object(rank)
		file := filepath.Join(t.setup.Folder, fmt.Sprint("body-", rank))

		if err := os.WriteFile(file, must(io.ReadAll(io.NewSectionReader(object, 0, object.Size))), publicFileMode); err != nil {
			return nil, err
		}

		w.pairs = append(w.pairs, string(object.AppendPath(nil)), file)
	}

	return w, os.WriteFile(w.script, wrkScript, publicFileMode)
}

// run rounds the duration up, because wrk takes only whole seconds.
func (w *wrk) run(mode wrkMode, duration time.Duration) (served, error) {
	first := w.objects.Object(0)
	arguments := []string{
		"-t1", fmt.Sprint("-c", wrkConnections), fmt.Sprint("-d", math.Ceil(duration.Seconds())),
		"--timeout", requestTimeout.String(), "-s", w.script, w.trial.url(first), "--", string(mode),
	}

	var report strings.Builder

	command := exec.CommandContext(w.trial.ctx, "wrk", append(arguments, w.pairs...)...)
	command.Stderr = &report

	if err := command.Run(); err != nil {
		return served{}, fmt.Errorf("wrk: %w: %s", err, &report)
	}

	return parseWrkReport(report.String(), first.Size)
}

// parseWrkReport reads the line that the script's done function writes.
func parseWrkReport(report string, size int64) (result served, err error) {
	var elapsed, p99, failed, wrong int64

	if _, err := fmt.Sscan(report, &result.requests, &result.bytes, &elapsed, &p99, &failed, &wrong); err != nil {
		return result, fmt.Errorf("wrk reported %q: %w", report, err)
	}

	if result.requests == 0 || failed+wrong > 0 || result.bytes < result.requests*size {
		return result, fmt.Errorf("wrk got %d responses with %d bytes, %d errors and %d wrong bodies", result.requests, result.bytes, failed, wrong)
	}

	result.elapsed, result.p99 = time.Duration(elapsed)*time.Microsecond, time.Duration(p99)*time.Microsecond

	return result, nil
}
