//go:build linux

package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"mse/internal/workload"
)

const (
	// Every server has to use the same cipher, in TLS 1.3 or 1.2.
	tls13Cipher = "TLS_AES_128_GCM_SHA256"
	tls12Cipher = "ECDHE-ECDSA-AES128-GCM-SHA256"

	// h2loadTick is the shortest interval at which h2load paces one connection.
	h2loadTick = 10 * time.Millisecond

	// h2load prints these lines when its warm-up ends, and when its measurement does.
	h2loadBegins = "Main benchmark duration is started"
	h2loadEnds   = "Main benchmark duration is over"
)

var (
	h2loadRequests = regexp.MustCompile(`(?m)^requests: .* (\d+) succeeded, (\d+) failed`)
	h2loadBytes    = regexp.MustCompile(`(?m)^traffic: .*\((\d+)\) data`)
	h2loadProtocol = regexp.MustCompile(`(?m)^Application protocol: (\S+)`)
)

// h2load returns a command that requests the objects in turn, in the row's protocol.
func (t *trial) h2load(ctx context.Context, objects workload.Population, connections int, arguments ...string) *exec.Cmd {
	arguments = append(arguments, fmt.Sprint("-c", connections), fmt.Sprint("-m", t.row.protocol.streams()),
		"--tls13-ciphers", tls13Cipher, "--ciphers", tls12Cipher, "-N", requestTimeout.String())

	if t.row.protocol != secureHTTP2 {
		arguments = append(arguments, "--h1")
	}

	for rank := range uint64(objects.Objects) {
		arguments = append(arguments, t.url(objects.Object(rank)))
	}

	return exec.CommandContext(ctx, "h2load", arguments...)
}

// saturate runs h2load as fast as the server answers. The measurement begins after a warm-up on the
// same connections, so it leaves out the connects and the handshakes.
func (t *trial) saturate(objects workload.Population, connections int, warmUp time.Duration) (figures, error) {
	command := t.h2load(t.ctx, objects, connections,
		fmt.Sprintf("--warm-up-time=%dms", warmUp.Milliseconds()), fmt.Sprintf("--duration=%dms", t.duration.Milliseconds()))

	output, err := command.StdoutPipe()
	if err != nil {
		return figures{}, err
	}

	command.Stderr = command.Stdout
	read := t.meter()

	if err := command.Start(); err != nil {
		return figures{}, err
	}

	var (
		report        strings.Builder
		before, after usage
	)

	for lines := bufio.NewScanner(output); lines.Scan(); {
		switch line := lines.Text(); {
		case strings.HasPrefix(line, h2loadBegins):
			before = read()
		case strings.HasPrefix(line, h2loadEnds):
			after = read()
		default:
			fmt.Fprintln(&report, line)
		}
	}

	if err := command.Wait(); err != nil {
		return figures{}, fmt.Errorf("h2load: %w: %s", err, &report)
	}

	if before.processor == 0 || after.processor == 0 {
		return figures{}, fmt.Errorf("h2load did not say when it measured: %s", &report)
	}

	result, err := parseH2loadReport(report.String(), t.row.protocol, t.row.size, connections)
	result.elapsed = t.duration

	return newFigures(result, after.minus(before)), err
}

// parseH2loadReport checks that every request succeeded in the right protocol, and that the bodies
// add up. h2load cannot compare bodies.
func parseH2loadReport(report string, speaks protocol, size int64, connections int) (served, error) {
	counts, bytes, agreed := h2loadRequests.FindStringSubmatch(report), h2loadBytes.FindStringSubmatch(report), h2loadProtocol.FindStringSubmatch(report)
	if counts == nil || bytes == nil || agreed == nil {
		return served{}, fmt.Errorf("h2load reported: %s", report)
	}

	result := served{requests: must(strconv.ParseInt(counts[1], 10, 64)), bytes: must(strconv.ParseInt(bytes[1], 10, 64))}

	// The responses that were under way when the measurement began are counted only in part.
	whole := result.requests - int64(connections*speaks.streams())

	switch {
	case (agreed[1] == "h2") != (speaks == secureHTTP2):
		return result, fmt.Errorf("the server chose the protocol %s", agreed[1])
	case result.requests == 0 || counts[2] != "0" || result.bytes < whole*size:
		return result, fmt.Errorf("h2load got %d responses with %d bytes, and %s errors", result.requests, result.bytes, counts[2])
	}

	return result, nil
}

// exchange is one line of h2load's log: a request and its whole response.
type exchange struct {
	start   time.Time
	latency time.Duration
}

// pace runs h2load at a fixed rate, and returns its log. Each connection makes one request a tick,
// and the connections are opened evenly over one tick, so that they do not all ask at once.
func (t *trial) pace(ctx context.Context, objects workload.Population, rate float64, duration time.Duration) ([]exchange, error) {
	const openings = int(h2loadTick / time.Millisecond)

	perOpening := int(math.Ceil(rate * h2loadTick.Seconds() / float64(openings)))
	connections := perOpening * openings
	total := max(int(rate*duration.Seconds()), connections)
	logFile := filepath.Join(t.setup.Folder, "h2load.log")

	command := t.h2load(ctx, objects, connections, fmt.Sprint("-n", total), fmt.Sprintf("--rps=%f", rate/float64(connections)),
		fmt.Sprint("--rate=", perOpening), "--rate-period=1ms", "--log-file="+logFile)

	report, err := command.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("h2load: %w: %s", err, report)
	}

	_, reportError := parseH2loadReport(string(report), t.row.protocol, t.row.size, 0)
	log, readError := os.ReadFile(logFile)

	if err := cmp.Or(reportError, readError); err != nil {
		return nil, err
	}

	return parseH2loadLog(string(log))
}

func parseH2loadLog(log string) ([]exchange, error) {
	var exchanges []exchange

	for line := range strings.Lines(log) {
		var start, status, latency int64

		if _, err := fmt.Sscan(line, &start, &status, &latency); err != nil || status != http.StatusOK {
			return nil, fmt.Errorf("h2load logged %q", line)
		}

		exchanges = append(exchanges, exchange{start: time.UnixMicro(start), latency: time.Duration(latency) * time.Microsecond})
	}

	if len(exchanges) == 0 {
		return nil, errors.New("h2load logged no request")
	}

	return exchanges, nil
}
