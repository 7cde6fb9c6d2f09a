//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
)

// record is one trial.
type record struct {
	Row     string  `json:"row"`
	Server  string  `json:"server"`
	Round   int     `json:"round"`
	Offered float64 `json:"offered_rate,omitempty"`
	figures
	Failure string `json:"failure,omitempty"`
}

// outcome is all trials of one row.
type outcome struct {
	row     row
	records []record

	// A paced row runs at rate, which is half of the top rate of fastestPeer.
	fastestPeer string
	rate        float64
}

func (o *outcome) add(server product, round int, measured figures, err error) {
	entry := record{Row: o.row.name, Server: server.label, Round: round, Offered: o.rate, figures: measured}

	text := formatFigure(o.row.metric.of(measured)) + " " + o.row.metric.unit

	if err != nil {
		entry.Failure = err.Error()
		text = "FAILED: " + entry.Failure
	} else if o.row.scale != nil {
		text += fmt.Sprintf(" (%s against %s)", formatFigure(measured.Large), formatFigure(measured.Small))
	}

	notef("%-14s round %d  %-14s %s", entry.Row, round, entry.Server, text)

	o.records = append(o.records, entry)
}

// findTopRate runs each peer as fast as possible to find the fastest. With no peers it runs mse.
func (o *outcome) findTopRate(ctx context.Context, c *comparison) {
	hasPeers := slices.ContainsFunc(c.servers, func(p product) bool { return p.name != ours })

	for _, server := range c.servers {
		if server.name == ours && hasPeers || ctx.Err() != nil {
			continue
		}

		measured, err := c.try(ctx, o.row, server, 0)
		if err != nil {
			o.add(server, 0, measured, err)
		} else if measured.Rate/2 > o.rate {
			o.fastestPeer, o.rate = server.label, measured.Rate/2
		}
	}
}

// median returns the median of a server's trials. If any trial failed, missing says so instead.
func (o *outcome) median(server string, metric metric) (value float64, missing string) {
	var values []float64

	for _, entry := range o.records {
		if entry.Server == server && entry.Failure != "" {
			return 0, "failed"
		}

		if entry.Server == server {
			values = append(values, metric.of(entry.figures))
		}
	}

	if len(values) == 0 {
		return 0, "-"
	}

	slices.Sort(values)

	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2, ""
}

// cells returns a row of the table: each server's median, and for a peer also its ratio to the first
// mse. Then follows, for each mse, its ratio to the peer to beat: fastestPeer in a paced row, and
// otherwise the best peer.
func (o *outcome) cells(servers []product) []string {
	cells := []string{o.row.name, o.row.metric.unit}

	var own []float64

	for _, build := range ownBuilds(servers) {
		value, _ := o.median(build.label, o.row.metric)
		own = append(own, value)
	}

	var toBeat float64

	for _, server := range servers {
		value, missing := o.median(server.label, o.row.metric)
		cell := cmp.Or(missing, formatFigure(value))

		if server.name != ours && missing == "" {
			if len(own) > 0 && own[0] > 0 {
				cell += fmt.Sprintf(" (%.2f)", value/own[0])
			}

			if server.label == o.fastestPeer || o.fastestPeer == "" && (toBeat == 0 || value < toBeat) {
				toBeat = value
			}
		}

		cells = append(cells, cell)
	}

	for _, value := range own {
		if value == 0 || toBeat == 0 {
			cells = append(cells, "-")
		} else {
			cells = append(cells, fmt.Sprintf("%.2f", toBeat/value))
		}
	}

	return cells
}

func ownBuilds(servers []product) []product {
	return slices.DeleteFunc(slices.Clone(servers), func(p product) bool { return p.name != ours })
}

// formatFigure gives at least three significant digits from 1 up.
func formatFigure(value float64) string {
	if value < 10 {
		return fmt.Sprintf("%.2f", value)
	}

	return fmt.Sprintf("%.1f", value)
}

func (o *outcome) rateCells(servers []product) []string {
	cells := []string{o.row.name, requestRate.unit}

	for _, server := range servers {
		if value, missing := o.median(server.label, requestRate); missing != "" || value == 0 {
			cells = append(cells, "-")
		} else {
			cells = append(cells, fmt.Sprintf("%.0f", value))
		}
	}

	return cells
}

func (c *comparison) print(outcomes []*outcome) error {
	if c.json {
		return printRecords(outcomes)
	}

	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	line := func(cells ...string) { fmt.Fprintln(table, strings.Join(cells, "\t")+"\t") }
	header := []string{"row", "unit"}

	var verdicts []string

	for _, server := range c.servers {
		header = append(header, server.label)

		if server.name == ours {
			verdicts = append(verdicts, "best peer / "+server.label)
		}
	}

	fmt.Fprintf(table, "\nMedians of %d, with each peer's figure divided by mse's. Above 1, mse is ahead.\n\n", c.rounds)
	line(slices.Concat(header, verdicts)...)

	for _, result := range outcomes {
		line(result.cells(c.servers)...)
	}

	fmt.Fprint(table, "\nThe rates reached. The load's core may be what limits them.\n\n")
	line(header...)

	for _, result := range outcomes {
		line(result.rateCells(c.servers)...)
	}

	for _, result := range outcomes {
		if result.fastestPeer != "" {
			fmt.Fprintf(table, "\n%s ran at %.0f requests a second, half of the top rate of %s.", result.row.name, result.rate, result.fastestPeer)
		}

		if direct, _ := result.median(c.servers[0].label, directSeekTime); direct > 0 {
			fmt.Fprintf(table, "\n%s took %.1f ms directly from the origin.", result.row.name, direct)
		}
	}

	fmt.Fprintln(table)

	return table.Flush()
}

func printRecords(outcomes []*outcome) error {
	encoder := json.NewEncoder(os.Stdout)

	for _, result := range outcomes {
		for _, entry := range result.records {
			if err := encoder.Encode(entry); err != nil {
				return err
			}
		}
	}

	return nil
}

func failures(outcomes []*outcome) error {
	var all []error

	for _, result := range outcomes {
		for _, entry := range result.records {
			if entry.Failure != "" {
				all = append(all, fmt.Errorf("%s, %s: %s", entry.Row, entry.Server, entry.Failure))
			}
		}
	}

	return errors.Join(all...)
}
