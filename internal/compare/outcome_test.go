//go:build linux

package main

import (
	"slices"
	"testing"
)

func TestRatiosAreOfMediansAndNeverOfFailedTrials(t *testing.T) {
	result := outcome{row: row{name: "hits", metric: processorTime}}
	servers := []product{{name: ours, label: "old"}, {name: ours, label: "new"}}

	for _, peer := range []string{"varnish", "nginx", "trafficserver"} {
		servers = append(servers, product{name: peer, label: peer})
	}

	for server, times := range map[string][]float64{"old": {9, 50, 10}, "new": {8}, "varnish": {30, 20}, "nginx": {20}, "trafficserver": {1}} {
		for _, time := range times {
			result.records = append(result.records, record{Server: server, figures: figures{ProcessorTime: time}})
		}
	}

	result.records = append(result.records, record{Server: "trafficserver", Failure: "a wrong body"})

	want := []string{"hits", "CPU µs", "10.0", "8.00", "25.0 (2.50)", "20.0 (2.00)", "failed", "2.00", "2.50"}
	if got := result.cells(servers); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}

	result.fastestPeer = "varnish"
	if got := result.cells(servers); got[len(got)-2] != "2.50" {
		t.Errorf("against the fastestPeer: %q", got)
	}
}
