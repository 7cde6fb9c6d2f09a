//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"mse/internal/measure"
)

const (
	vclName = "default.vcl"

	// wrkReport makes wrk end with a line for runWrk to read.
	wrkReport = `function done(summary, latency)
  local e = summary.errors
  io.stderr:write(string.format("%d %d %d %d %d\n", summary.requests, summary.bytes, summary.duration,
    latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end`
)

// A backend's attribute starts with a dot that follows no name, unlike the end of req.http.host.
var (
	backendHost = regexp.MustCompile(`([^\w-])\.(?:host|path)\s*=[^;]*;`)
	backendPort = regexp.MustCompile(`([^\w-])\.port\s*=[^;]*;`)
	includeLine = regexp.MustCompile(`(?m)^[^#\n]*\binclude\s*(?:[+-]glob\s*)?\{?"`)
)

// pointAtOrigin returns VCL in which every backend has the origin's address.
func pointAtOrigin(source, origin string) (string, error) {
	host, port, err := net.SplitHostPort(origin)

	switch {
	case err != nil:
		return "", err
	case includeLine.MatchString(source):
		return "", errors.New("the VCL file includes another, whose backends cannot be replaced; join them into one file")
	case !backendHost.MatchString(source):
		return "", errors.New("the VCL file declares no backend with a .host")
	}

	source = backendPort.ReplaceAllString(source, "$1")

	return backendHost.ReplaceAllString(source, fmt.Sprintf(`$1.host = %q; .port = %q;`, host, port)), nil
}

// writeVCL copies the VCL file into the trial's folder.
func (t *trial) writeVCL() error {
	source, err := os.ReadFile(t.vclFile)
	if err != nil {
		return err
	}

	text, err := pointAtOrigin(string(source), t.setup.Origin)
	if err != nil {
		return err
	}

	return os.WriteFile(filepath.Join(t.setup.Folder, vclName), []byte(text), publicFileMode)
}

// vclHits measures hits on one object. wrk does not check bodies, so the object is verified before and after.
func vclHits(t *trial) (figures, error) {
	objects := t.population(measuredSeed, 1)
	url := "http://" + t.address() + string(objects.Object(0).AppendPath(nil))

	if err := t.fill(objects); err != nil {
		return figures{}, err
	}

	// Varnish starts its threads under the first load.
	if _, err := t.runWrk(url, time.Second); err != nil {
		return figures{}, err
	}

	measured, err := t.runWrk(url, t.duration)

	return measured, cmp.Or(err, measured.allHits(), t.fill(objects))
}

// runWrk measures a run of wrk, whose duration is rounded up to seconds.
func (t *trial) runWrk(url string, duration time.Duration) (f figures, err error) {
	script := filepath.Join(t.setup.Folder, "report.lua")
	if err := os.WriteFile(script, []byte(wrkReport), publicFileMode); err != nil {
		return f, err
	}

	var report strings.Builder

	command := exec.CommandContext(t.ctx, "wrk", "-t", "1", "-c", strconv.Itoa(defaultConnections),
		"-d", fmt.Sprint(math.Ceil(duration.Seconds())), "--timeout", requestTimeout.String(), "-s", script, url)
	command.Stderr = &report

	askedBefore, _ := t.origin.Served()
	before := t.process.usage()

	if err := command.Run(); err != nil {
		return f, fmt.Errorf("wrk: %w: %s", err, &report)
	}

	after := t.process.usage()
	askedAfter, _ := t.origin.Served()

	var microseconds, failed int64
	if _, err := fmt.Sscan(report.String(), &f.requests, &f.bytes, &microseconds, &f.P99, &failed); err != nil {
		return f, fmt.Errorf("wrk reported %q: %w", &report, err)
	}

	if f.requests == 0 || failed > 0 || f.bytes < f.requests*t.row.size {
		return f, fmt.Errorf("wrk got %d responses with %d bytes, and %d errors", f.requests, f.bytes, failed)
	}

	f.originRequests = askedAfter - askedBefore
	f.ProcessorTime = measure.Ratio(measure.Microseconds(after.processor-before.processor), f.requests)
	f.Rate = float64(f.requests) / (time.Duration(microseconds) * time.Microsecond).Seconds()
	f.MissRatio = measure.Ratio(f.originRequests, f.requests)

	return f, nil
}
