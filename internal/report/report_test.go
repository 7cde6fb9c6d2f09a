package report

import (
	"fmt"
	"strings"
	"testing"
)

func sampleChart() *Chart {
	return &Chart{
		Title:  "Hits",
		X:      []float64{1, 10, 100},
		Labels: []string{"1", "10", "100"},
		Series: []Series{{"objects", []float64{0, 0.6, 1}}, {"bytes", []float64{0, 0.2, 1}}},
		Top:    1,
		Format: func(value float64) string { return fmt.Sprintf("%.1f", value) },
		Marked: 10,
	}
}

func TestTextPutsPointsOnALogarithmicAxis(t *testing.T) {
	text := sampleChart().Text()
	half := strings.Repeat(" ", textColumns/2)

	for _, want := range []string{"1.0 |" + half + half + "*\n", "0.6 |" + half + "o\n", "0.2 |" + half + "x\n", "0.0 |*\n"} {
		if !strings.Contains(text, want) {
			t.Errorf("no line %q in\n%s", want, text)
		}
	}
}

func TestPageEscapesTextAndStandsAlone(t *testing.T) {
	single := &Chart{X: []float64{5}, Labels: []string{"5"}, Series: []Series{{"none", []float64{0}}}, Format: sampleChart().Format}
	page := Page{Title: "<script>", Sections: []Section{{Charts: []*Chart{sampleChart(), single}, Table: [][]string{{"a"}, {"<b>"}}}}}

	var out strings.Builder
	if err := page.Write(&out); err != nil {
		t.Fatal(err)
	}

	for _, unwanted := range []string{"<script", "<td><b>", "NaN", "Inf", "src=", "href="} {
		if strings.Contains(out.String(), unwanted) {
			t.Errorf("the page has %q", unwanted)
		}
	}

	if !strings.HasPrefix(out.String(), Signature) || !strings.Contains(out.String(), `points="64.0,236.0 258.0,104.0 452.0,16.0 "`) {
		t.Errorf("the page is\n%s", out.String())
	}
}
