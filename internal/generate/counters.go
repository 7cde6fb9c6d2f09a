package main

import (
	"mse/pkg/admin"
	"mse/pkg/counter"
)

const countersIntroduction = `"mse stat" prints these counters, under the names that Varnish and its MSE 4 give them.
Its --json output has the shape of "varnishstat -j". A counter only goes up, from
0 at the start of the server; a gauge goes up and down.

The server's /metrics exposes each of them to Prometheus, with book, store, category
and backend as labels. It adds histograms of latency, mse_backend_healthy, mse_info,
and the usual metrics of a Go process.`

const countersExample = `  # The fill of every store
  mse stat -f 'MSE4_STORE.*.g_bytes_*'

  # One number, for a script
  mse stat -f MAIN.cache_hit --value`

// scopes has a placeholder scope for each family that counts per book, store, category or backend.
var scopes = map[string]counter.Scope{
	"MSE4_BOOK":   {Book: "BOOK"},
	"MSE4_BANJRN": {Book: "BOOK"},
	"MSE4_STORE":  {Book: "BOOK", Store: "STORE"},
	"MSE4_CAT":    {Category: "PATH"},
	"VBE":         {Backend: "BACKEND"},
}

func countersPage() *page {
	p := newPage("mse-counters", 7, "the counters and metrics of mse")

	p.section("DESCRIPTION")
	p.prose(countersIntroduction)
	p.section("COUNTERS")

	family := ""

	for _, definition := range counter.Definitions() {
		if definition.Family != family {
			family = definition.Family
			p.subsection(family)
		}

		name := counter.Sample{Definition: definition, Scope: scopes[family]}.FullName()
		p.item(bold(name), definition.Description+".", metricOf(definition))
	}

	p.section("EXAMPLES")
	p.prose(countersExample)
	p.seeAlso("mse(1)", "mse-stat(1)")

	return p
}

// metricOf says how a counter appears in /metrics.
func metricOf(definition counter.Definition) string {
	name := admin.MetricName(definition)
	if label := definition.Label; label.Value != "" {
		name += "{" + label.Name + `="` + label.Value + `"}`
	}

	switch {
	case name == "":
		return "Not in /metrics."
	case definition.Gauge:
		return "Gauge " + name + "."
	default:
		return "Counter " + name + "."
	}
}
