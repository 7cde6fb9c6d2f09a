// Package report draws charts for a terminal, and self-contained HTML pages. It only formats: the
// caller supplies the data and the writer.
package report

import (
	"bytes"
	"fmt"
	"math"
	"strings"
)

// Chart is a line chart with a logarithmic X axis.
type Chart struct {
	Title  string
	XTitle string
	X      []float64 // rising, and above zero
	Labels []string  // one for each of X
	Series []Series

	// Top is the highest value on the Y axis; 0 fits it to the series.
	Top    float64
	Format func(value float64) string

	// Marked is an X value to highlight; 0 means none.
	Marked      float64
	MarkedLabel string
}

// Series is one line, with a value for each X.
type Series struct {
	Name   string
	Values []float64
}

// across maps an x to its place from 0 to 1.
func (c *Chart) across(x float64) float64 {
	first, last := c.X[0], c.X[len(c.X)-1]
	if first == last {
		return 0.5
	}

	return math.Log(x/first) / math.Log(last/first)
}

// top returns the highest value on the Y axis. Unless Top is set, it rounds up to a quarter of a
// power of two, so that byte sizes get round labels.
func (c *Chart) top() float64 {
	if c.Top > 0 {
		return c.Top
	}

	highest := 0.0

	for _, series := range c.Series {
		for _, value := range series.Values {
			highest = max(highest, value)
		}
	}

	if highest == 0 {
		return 1
	}

	quarter := math.Exp2(math.Ceil(math.Log2(highest))) / 4

	return math.Ceil(highest/quarter) * quarter
}

const (
	textRows    = 20
	textColumns = 64
	textMargin  = 7

	// labelledRows is how many rows there are from one label to the next.
	labelledRows = 4

	symbols       = "ox+"
	overlapSymbol = '*'
)

// Text draws the chart in ASCII.
func (c *Chart) Text() string {
	var text strings.Builder

	text.WriteString(c.Title + ":")

	for i, series := range c.Series {
		fmt.Fprintf(&text, "  %c %s", symbols[i%len(symbols)], series.Name)
	}

	fmt.Fprintf(&text, "  %c both\n", overlapSymbol)

	grid := c.grid()
	for row := textRows; row >= 0; row-- {
		label := ""
		if row%labelledRows == 0 {
			label = c.Format(c.top() * float64(row) / textRows)
		}

		fmt.Fprintf(&text, "%*s |%s\n", textMargin-2, label, bytes.TrimRight(grid[row], " "))
	}

	fmt.Fprintf(&text, "%*s%s\n%s\n", textMargin, "+", strings.Repeat("-", textColumns+1), c.textLabels())

	return text.String()
}

func (c *Chart) column(x float64) int {
	return int(math.Round(c.across(x) * textColumns))
}

func (c *Chart) grid() [][]byte {
	grid := make([][]byte, textRows+1)
	for row := range grid {
		grid[row] = bytes.Repeat([]byte{' '}, textColumns+1)
	}

	for i, series := range c.Series {
		for point, value := range series.Values {
			cell := &grid[int(math.Round(min(value/c.top(), 1)*textRows))][c.column(c.X[point])]

			if symbol := symbols[i%len(symbols)]; *cell == ' ' || *cell == symbol {
				*cell = symbol
			} else {
				*cell = overlapSymbol
			}
		}
	}

	return grid
}

// textLabels returns the labels of the X axis. It leaves out a label that would overlap the previous one.
func (c *Chart) textLabels() string {
	line := ""

	for i, label := range c.Labels {
		if start := textMargin + c.column(c.X[i]) - len(label)/2; start > len(line) {
			line += strings.Repeat(" ", start-len(line)) + label
		}
	}

	return line
}
