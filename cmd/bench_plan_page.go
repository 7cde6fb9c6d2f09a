package cmd

import (
	"fmt"
	"path/filepath"
	"strings"

	"mse/internal/human"
	"mse/internal/report"
	"mse/pkg/bench"
)

const (
	recommendationHeading = "Recommendation"
	hoursPerDay           = 24
)

// pageStyle is what differs between a plan on the terminal and the same plan as an HTML page.
type pageStyle struct {
	size, round func(bytes int64) string // round is for sizes that are likely to be round

	// standsAlone says that the reader does not see the command's messages.
	standsAlone bool
}

var (
	// The terminal writes sizes as flags and settings take them.
	terminalStyle = pageStyle{size: human.Size, round: shortSize}
	htmlStyle     = pageStyle{size: human.SizeInWords, round: human.SizeInWords, standsAlone: true}
)

// planPage lays out a plan.
func (s pageStyle) planPage(name string, plan *bench.Plan) *report.Page {
	page := &report.Page{Title: "Capacity plan for " + filepath.Base(name), Summary: s.planSummary(plan)}

	if plan.LeftOutBytes > 0 {
		page.Warnings = []string{leftOutText(plan.TraceSummary, s.size)}
	}

	if s.standsAlone {
		page.Warnings = append(page.Warnings, traceWarnings(plan.TraceSummary)...)
		page.Notes = traceNotes(name, plan.TraceSummary, s.size)
	}

	var chosen bench.CacheSizes
	if plan.Recommendation != nil {
		chosen = plan.Recommendation.CacheSizes
	}

	page.Sections = []report.Section{s.storeSection(plan, chosen.Store)}

	if plan.Stores[0].SecondRequest != nil {
		page.Sections = append(page.Sections, s.admissionSection(plan))
	}

	if len(plan.Memories) > 0 {
		page.Sections = append(page.Sections, s.memorySection(plan, chosen.Memory))
	}

	switch {
	case plan.MostlyLeftOut():
		page.Sections = append(page.Sections, report.Section{Heading: recommendationHeading, Text: "None: over half of the log's bytes " +
			"were left out, so a cache of any size shown here may be far too small."})
	case plan.Recommendation != nil:
		page.Sections = append(page.Sections, s.recommendationSection(plan.Recommendation))
	case plan.Reachable != nil && !*plan.Reachable:
		page.Sections = append(page.Sections, report.Section{Heading: recommendationHeading, Text: fmt.Sprintf(
			"No size reaches that hit ratio: each object's first request is a miss, which limits this trace to %s of requests and %s of bytes.\n"+
				"In a longer log, first requests count for less.", humanRatio(plan.Ceiling.HitRatio), humanRatio(plan.Ceiling.ByteHitRatio))})
	}

	return page
}

func (s pageStyle) planSummary(plan *bench.Plan) string {
	span := ""
	if plan.Days > 0 {
		span = fmt.Sprintf(" in %.1f hours", plan.Days*hoursPerDay)
	}

	sampling := "Sample rate 1 (all keys)."
	if plan.SampleRate < 1 {
		sampling = fmt.Sprintf("Sample rate 1/%.0f of the keys.", 1/plan.SampleRate)
	}

	caveat := ""
	if plan.Interrupted {
		caveat = "\nThe work was interrupted, so this plan may be for part of the trace, and incomplete."
	}

	return fmt.Sprintf("%s (%s)%s, for %s (%s). Policy %s. %s\n"+
		"A cache that holds everything serves %s of requests and %s of bytes.%s",
		human.Count(plan.Requests, "request"), s.size(plan.Bytes), span, human.Count(plan.Objects, "object"), s.size(plan.UniqueBytes),
		plan.Policy, sampling, humanRatio(plan.Ceiling.HitRatio), humanRatio(plan.Ceiling.ByteHitRatio), caveat)
}

// curve returns a chart with the points' sizes on its X axis, and no series yet.
func (s pageStyle) curve(title, axis string, points []bench.CurvePoint, chosen int64) *report.Chart {
	chart := &report.Chart{Title: title, XTitle: axis, Marked: float64(chosen), MarkedLabel: s.round(chosen)}

	for _, point := range points {
		chart.X = append(chart.X, float64(point.Size))
		chart.Labels = append(chart.Labels, s.round(point.Size))
	}

	return chart
}

func (s pageStyle) hitRatioChart(title, axis string, points []bench.CurvePoint, chosen int64) *report.Chart {
	chart := s.curve(title, axis, points, chosen)
	chart.Top = 1
	chart.Format = func(ratio float64) string { return strings.Replace(humanRatio(ratio), ".0%", "%", 1) }
	chart.Series = []report.Series{{Name: "requests"}, {Name: "bytes"}}

	for _, point := range points {
		chart.Series[0].Values = append(chart.Series[0].Values, point.HitRatio)
		chart.Series[1].Values = append(chart.Series[1].Values, point.ByteHitRatio)
	}

	return chart
}

func (s pageStyle) storeSection(plan *bench.Plan, chosen int64) report.Section {
	period, title := "/DAY", "Bytes a day"
	if plan.Days == 0 {
		period, title = "", "Bytes in all"
	}

	table := [][]string{{"STORE", "HIT RATIO", "BYTE HIT RATIO", "ORIGIN" + period, "WRITTEN" + period, "DRIVE WRITES/DAY", "OBJECTS", "BOOK"}}
	origin, writes := report.Series{Name: "from the origin"}, report.Series{Name: "written to the store"}

	var points []bench.CurvePoint

	for _, point := range plan.Stores {
		fetched, written, wear := point.OriginBytesPerDay, point.WrittenBytesPerDay, fmt.Sprintf("%.2f", point.DriveWritesPerDay)
		if plan.Days == 0 {
			fetched, written, wear = point.OriginBytes, point.WrittenBytes, "-"
		}

		points = append(points, point.CurvePoint)
		origin.Values = append(origin.Values, float64(fetched))
		writes.Values = append(writes.Values, float64(written))
		table = append(table, []string{
			s.round(point.Size), humanRatio(point.HitRatio), humanRatio(point.ByteHitRatio),
			s.size(fetched), s.size(written), wear, fmt.Sprint(point.Objects), s.round(point.Book),
		})
	}

	traffic := s.curve(title, "store size", points, chosen)
	traffic.Format = func(bytes float64) string { return s.round(int64(bytes)) }
	traffic.Series = []report.Series{origin, writes}

	return report.Section{
		Heading: "By store size",
		Charts:  []*report.Chart{s.hitRatioChart("Hit ratio", "store size", points, chosen), traffic},
		Table:   table,
	}
}

// admissionSection sets each store beside the same store with admit = "second-request".
func (s pageStyle) admissionSection(plan *bench.Plan) report.Section {
	period := "/DAY"
	if plan.Days == 0 {
		period = ""
	}

	table := [][]string{{"STORE", "MEMORY", "MISSES: FIRST", "SECOND", "WRITTEN" + period + ": FIRST", "SECOND"}}

	for _, first := range plan.Stores {
		second := first.SecondRequest

		written := []int64{first.WrittenBytesPerDay, second.WrittenBytesPerDay}
		if plan.Days == 0 {
			written = []int64{first.WrittenBytes, second.WrittenBytes}
		}

		table = append(table, []string{
			s.round(first.Size), s.size(second.Memory), fmt.Sprint(first.OriginRequests), fmt.Sprint(second.OriginRequests),
			s.size(written[0]), s.size(written[1]),
		})
	}

	return report.Section{
		Heading: "By admission",
		Text: `A store takes an object at its first request, or with admit = "second-request" at its second.` +
			"\nUntil then the object is in memory, of which this assumes little. More memory gives fewer misses.",
		Table: table,
	}
}

func (s pageStyle) memorySection(plan *bench.Plan, chosen int64) report.Section {
	header := "DISK OR ORIGIN/DAY"
	if plan.Days == 0 {
		header = "DISK OR ORIGIN"
	}

	table := [][]string{{"MEMORY", "HIT RATIO", "BYTE HIT RATIO", header}}

	for _, point := range plan.Memories {
		rest := point.OriginBytesPerDay
		if plan.Days == 0 {
			rest = point.OriginBytes
		}

		table = append(table, []string{s.round(point.Size), humanRatio(point.HitRatio), humanRatio(point.ByteHitRatio), s.size(rest)})
	}

	return report.Section{
		Heading: "By memory size",
		Text:    "What a memory_target of that size serves without reading a drive, in front of a store that is larger.",
		Charts:  []*report.Chart{s.hitRatioChart("Served from memory", "memory_target", plan.Memories, chosen)},
		Table:   table,
	}
}

func (s pageStyle) sizesSection(sizes bench.CacheSizes) report.Section {
	return report.Section{
		Heading: recommendationHeading,
		Text:    fmt.Sprintf("The store holds up to %d objects, whose index takes %s of the memory.", sizes.Objects, s.size(sizes.Index)),
		Code:    sizes.Configuration,
		Figures: []report.Figure{
			{Caption: "store", Value: s.round(sizes.Store)},
			{Caption: "book", Value: s.round(sizes.Book)},
			{Caption: "memory", Value: s.round(sizes.Memory)},
		},
	}
}

func (s pageStyle) recommendationSection(recommended *bench.Recommendation) report.Section {
	section := s.sizesSection(recommended.CacheSizes)
	section.Figures = append(section.Figures,
		report.Figure{Caption: "hit ratio", Value: humanRatio(recommended.HitRatio)},
		report.Figure{Caption: "byte hit ratio", Value: humanRatio(recommended.ByteHitRatio)},
		report.Figure{Caption: "from memory", Value: humanRatio(recommended.MemoryHitRatio)})

	return section
}

func (s pageStyle) arithmeticPage(sizes bench.CacheSizes, objectSize int64) *report.Page {
	return &report.Page{
		Title: "Capacity plan",
		Summary: fmt.Sprintf("A store of %s, full of objects of %s. The hot share is a guess; give an access log to measure it.",
			s.round(sizes.Store), s.round(objectSize)),
		Sections: []report.Section{s.sizesSection(sizes)},
	}
}
