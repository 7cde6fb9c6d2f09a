package trace

import (
	"errors"
	"fmt"
	"math"
	"strings"
)

// Summary describes a trace. It and Skip are public, as aliases in package bench.
type Summary struct {
	Format   string `json:"-"`
	Requests int64  `json:"requests"`
	Bytes    int64  `json:"bytes"`
	Skipped  []Skip `json:"skipped"`

	// Seconds is the time that the trace covers, or 0 if that is unknown.
	Seconds float64 `json:"-"`

	// UntimedLine is the first line whose time is missing or unreadable, or 0.
	UntimedLine int64 `json:"-"`
}

// Skip counts the lines that were left out for one reason.
type Skip struct {
	Reason    string `json:"reason"`
	Lines     int64  `json:"lines"`
	FirstLine int64  `json:"first_line"`
}

func (s Skip) String() string {
	if s.Lines == 1 {
		return fmt.Sprintf("%s (line %d)", s.Reason, s.FirstLine)
	}

	return fmt.Sprintf("%s (%d lines, the first is line %d)", s.Reason, s.Lines, s.FirstLine)
}

// tally adds up a trace as it is read.
type tally struct {
	requests, bytes  int64
	skipped          [verdicts]Skip
	timed            int64
	earliest, latest float64
	fractional       bool
	untimedLine      int64
}

func (t *tally) accept(request *Request, source decoder) {
	t.requests++
	t.bytes += request.Size

	if math.IsNaN(request.Time) {
		if t.untimedLine == 0 {
			t.untimedLine = source.position()
		}

		return
	}

	if t.timed == 0 || request.Time < t.earliest {
		t.earliest = request.Time
	}

	if t.timed == 0 || request.Time > t.latest {
		t.latest = request.Time
	}

	t.timed++
	t.fractional = t.fractional || request.Time != math.Trunc(request.Time)
}

func (t *tally) skip(reason verdict, line int64) {
	if t.skipped[reason].Lines == 0 {
		t.skipped[reason] = Skip{Reason: reasons[reason], FirstLine: line}
	}

	t.skipped[reason].Lines++
}

// skips lists the reasons that have occurred, leaving out the verdicts before from.
func (t *tally) skips(from verdict) (skips []Skip, lines int64) {
	skips = []Skip{}

	for _, skip := range t.skipped[from:] {
		if skip.Lines > 0 {
			skips = append(skips, skip)
			lines += skip.Lines
		}
	}

	return skips, lines
}

// judge says what is wrong with a whole trace, if anything.
func (t *tally) judge() error {
	skips, skipped := t.skips(notGet)
	faults, unreadable := t.skips(malformed)

	switch total := t.requests + skipped; {
	case unreadable*2 > total:
		return fmt.Errorf("%d of its %d lines are unreadable: %s", unreadable, total, list(faults))
	case total == 0:
		return errors.New("it has no requests")
	case t.requests == 0:
		return fmt.Errorf("it has no request that a cache could keep: %s", list(skips))
	}

	return nil
}

func list(skips []Skip) string {
	texts := make([]string, len(skips))
	for i, skip := range skips {
		texts[i] = skip.String()
	}

	return strings.Join(texts, "; ")
}

func (t *tally) summary(format string) Summary {
	summary := Summary{Format: format, Requests: t.requests, Bytes: t.bytes, UntimedLine: t.untimedLine}
	summary.Skipped, _ = t.skips(notGet)

	// Times that count up by one from the start are request numbers, not a clock.
	span := t.latest - t.earliest
	numbered := t.earliest <= 1 && span == float64(t.timed-1)

	// A spreadsheet counts days from 1900, which cannot be told from seconds.
	const year1982, year2064 = 30_000, 60_000

	ambiguous := t.fractional && t.earliest > year1982 && t.latest < year2064

	if !numbered && !ambiguous && t.timed*2 > t.requests {
		summary.Seconds = span
	}

	return summary
}
