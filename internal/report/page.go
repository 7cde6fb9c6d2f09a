package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
)

// Signature starts every page. It distinguishes an earlier page, which may be replaced, from any other file.
const Signature = `<!doctype html><html lang="en" data-generator="mse">`

//go:embed page.html
var pageTemplate string

// Page is one HTML document, with no scripts and no other files.
type Page struct {
	Title    string
	Warnings []string // stand out, above everything else
	Summary  string
	Sections []Section
	Notes    []string // small print, at the end
}

// Section is a part of a page. Its fields appear in this order, and empty ones are left out.
type Section struct {
	Heading string
	Text    string
	Figures []Figure
	Charts  []*Chart
	Table   [][]string // the header first
	Code    string
}

// Figure is one number that stands out.
type Figure struct {
	Value, Caption string
}

// Write writes the page.
func (p *Page) Write(out io.Writer) error {
	page, err := template.New("page").Funcs(template.FuncMap{"draw": draw}).Parse(Signature + "\n" + pageTemplate)
	if err != nil {
		return err
	}

	return page.Execute(out, p)
}

// The plot's edges, in the units of the picture in page.html.
const (
	plotLeft   = 64
	plotRight  = 452
	plotTop    = 16
	plotBottom = 236

	gridLines   = 4
	labelSpread = 54
)

// drawing is a chart in the picture's coordinates.
type drawing struct {
	*Chart
	Levels, Ticks []mark
	Lines         []line
	Marker        *mark
}

type mark struct {
	X, Y float64
	Text string
}

type line struct {
	Name   string
	Path   string
	Points []mark
}

func draw(chart *Chart) drawing {
	d := drawing{Chart: chart}
	x := func(value float64) float64 { return plotLeft + chart.across(value)*(plotRight-plotLeft) }
	y := func(value float64) float64 { return plotBottom - value/chart.top()*(plotBottom-plotTop) }

	for level := range gridLines + 1 {
		value := chart.top() * float64(level) / gridLines
		d.Levels = append(d.Levels, mark{Y: y(value), Text: chart.Format(value)})
	}

	for i, label := range chart.Labels {
		if at := x(chart.X[i]); i == 0 || at-d.Ticks[len(d.Ticks)-1].X >= labelSpread {
			d.Ticks = append(d.Ticks, mark{X: at, Text: label})
		}
	}

	for _, series := range chart.Series {
		drawn := line{Name: series.Name}

		var path strings.Builder

		for i, value := range series.Values {
			point := mark{X: x(chart.X[i]), Y: y(value), Text: chart.Labels[i] + ": " + chart.Format(value)}
			drawn.Points = append(drawn.Points, point)
			fmt.Fprintf(&path, "%.1f,%.1f ", point.X, point.Y)
		}

		drawn.Path = path.String()
		d.Lines = append(d.Lines, drawn)
	}

	if chart.Marked >= chart.X[0] && chart.Marked <= chart.X[len(chart.X)-1] {
		d.Marker = &mark{X: x(chart.Marked), Text: chart.MarkedLabel}
	}

	return d
}
