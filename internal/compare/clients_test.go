//go:build linux

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"mse/internal/load"
	"mse/internal/workload"
)

func TestClientAcceptsOnlyTheOriginsBodies(t *testing.T) {
	objects := workload.Population{Objects: 20, Sizes: workload.Fixed(5000)}
	origin := new(load.Origin)

	run := func(server http.HandlerFunc) error {
		listening := httptest.NewServer(server)
		defer listening.Close()

		client, err := connect(t.Context(), listening.Listener.Addr().String(), plainHTTP1, 4)
		if err != nil {
			t.Fatal(err)
		}
		defer client.close()

		_, err = client.run(t.Context(), scattered(objects))

		return err
	}

	err := run(origin.ServeHTTP)
	if count, _ := origin.Served(); err != nil || count != objects.Objects {
		t.Errorf("the origin got %d requests: %v", count, err)
	}

	for fault, server := range map[string]http.HandlerFunc{
		"another object": func(response http.ResponseWriter, _ *http.Request) { objects.Object(0).WriteTo(response) },
		"an empty body":  func(response http.ResponseWriter, _ *http.Request) { io.WriteString(response, "") },
		"an error":       http.NotFound,
	} {
		if run(server) == nil {
			t.Errorf("accepted %s", fault)
		}
	}
}

func TestReportsWithErrorsOrShortBodiesFail(t *testing.T) {
	if got, err := parseWrkReport("100 110000 2000000 750 0 0\n", 1000); err != nil || got != (served{100, 110000, 2 * time.Second, 750 * time.Microsecond}) {
		t.Errorf("wrk: got %v, %v", got, err)
	}

	for _, report := range []string{"100 110000 2000000 750 1 0", "100 110000 2000000 750 0 1", "100 99999 2000000 750 0 0", "0 0 2000000 0 0 0", "no route"} {
		if _, err := parseWrkReport(report, 1000); err == nil {
			t.Errorf("wrk: accepted %q", report)
		}
	}

	const report = `Application protocol: h2
requests: 100 total, 108 started, 100 done, 100 succeeded, 0 failed, 0 errored, 0 timeout
traffic: 101.56KB (104000) total, 1.95KB (2000) headers (space savings 90.00%), 97.66KB (100000) data`

	if got, err := parseH2loadReport(report, secureHTTP2, 1000, 1); err != nil || got != (served{requests: 100, bytes: 100000}) {
		t.Errorf("h2load: got %v, %v", got, err)
	}

	for right, wrong := range map[string]string{"h2\n": "http/1.1\n", "0 failed": "1 failed", "(100000)": "(90000)", "traffic": "error"} {
		if _, err := parseH2loadReport(strings.Replace(report, right, wrong, 1), secureHTTP2, 1000, 1); err == nil {
			t.Errorf("h2load: accepted %q", wrong)
		}
	}
}

func TestLatencyLeavesOutTheWarmUpAndPossibleMisses(t *testing.T) {
	const rate, fast, slow = 1000, 100, 900

	var (
		text    strings.Builder
		fetches []time.Time
	)

	for index := range int64(rate) {
		start, latency := time.UnixMilli(index), fast

		if index < warmUpTime.Milliseconds() {
			latency = slow
		} else if index%50 == 0 {
			latency = slow
			fetches = append(fetches, start.Add(slow/2*time.Microsecond))
		}

		fmt.Fprintf(&text, "%d\t200\t%d\n", start.UnixMicro(), latency)
	}

	log, err := parseH2loadLog(text.String())
	if err != nil {
		t.Fatal(err)
	}

	if got, err := timeHits(log, fetches, rate); err != nil || got.P99 > 2*fast {
		t.Errorf("the slow requests were misses, but the p99 is %.0f µs: %v", got.P99, err)
	}

	if got, err := timeHits(log, nil, rate); err != nil || got.P99 < slow {
		t.Errorf("the slow requests were hits, but the p99 is %.0f µs: %v", got.P99, err)
	}

	if _, err := timeHits(log, nil, 2*rate); err == nil {
		t.Error("accepted half of the rate")
	}
}
