//go:build linux

package main

import (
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
	entry := record{Row: o.row.name, Server: server.name, Round: round, Offered: o.rate, figures: measured}

	if err != nil {
		entry.Failure = err.Error()
		notef("%-13s round %d  %-14s FAILED: %v", entry.Row, round, entry.Server, err)
	} else {
		notef("%-13s round %d  %-14s %9.1f %s", entry.Row, round, entry.Server, o.row.metric.of(measured), o.row.metric.unit)
	}

	o.records = append(o.records, entry)
}

// findTopRate runs each peer as fast as possible to find the fastest. With no peers it runs mse.
func (o *outcome) findTopRate(ctx context.Context, c *comparison) {
	for _, server := range c.servers {
		if server.name == ours && len(c.servers) > 1 || ctx.Err() != nil {
			continue
		}

		measured, err := c.try(ctx, o.row, server, 0)
		if err != nil {
			o.add(server, 0, measured, err)
		} else if measured.Rate/2 > o.rate {
			o.fastestPeer, o.rate = server.name, measured.Rate/2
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

// cells returns a row of the table: each server's median, and for a peer also its ratio to mse.
// The last cell is the ratio of the peer to beat: fastestPeer in a paced row, and otherwise the
// best peer.
func (o *outcome) cells(servers []product) []string {
	cells := []string{o.row.name, o.row.metric.unit}
	own, _ := o.median(ours, o.row.metric)
	verdict, least := "-", 0.0

	for _, server := range servers {
		value, missing := o.median(server.name, o.row.metric)

		switch {
		case missing != "":
			cells = append(cells, missing)
		case server.name == ours || own == 0:
			cells = append(cells, fmt.Sprintf("%.1f", value))
		default:
			cells = append(cells, fmt.Sprintf("%.1f (%.2f)", value, value/own))

			if server.name == o.fastestPeer || o.fastestPeer == "" && (least == 0 || value < least) {
				verdict, least = fmt.Sprintf("%.2f", value/own), value
			}
		}
	}

	return append(cells, verdict)
}

func (o *outcome) rateCells(servers []product) []string {
	cells := []string{o.row.name, requestRate.unit}

	for _, server := range servers {
		if value, missing := o.median(server.name, requestRate); missing != "" || value == 0 {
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
	header := strings.ReplaceAll("row,unit,"+names(c.servers, func(p product) string { return p.name }), ",", "\t")

	fmt.Fprintf(table, "\nMedians of %d, with each peer's figure divided by mse's. Above 1, mse is ahead.\n\n", c.rounds)
	line(header, "best peer / mse")

	for _, result := range outcomes {
		line(result.cells(c.servers)...)
	}

	fmt.Fprint(table, "\nThe rates reached. The load's core may be what limits them.\n\n")
	line(header)

	for _, result := range outcomes {
		line(result.rateCells(c.servers)...)
	}

	for _, result := range outcomes {
		if result.fastestPeer != "" {
			fmt.Fprintf(table, "\n%s ran at %.0f requests a second, half of the top rate of %s.", result.row.name, result.rate, result.fastestPeer)
		}

		if direct, _ := result.median(c.servers[0].name, directSeekTime); direct > 0 {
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
