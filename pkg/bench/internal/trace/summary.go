package trace

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"mse/internal/measure"
)

// Summary describes a trace. It and Skip are public, as aliases in package bench.
type Summary struct {
	// LeftOutBytes were sent in 206 responses whose ranges the log does not have, so that they could
	// not be simulated. LeftOutShare divides them by Bytes + LeftOutBytes.
	LeftOutShare float64 `json:"left_out_share"`
	LeftOutBytes int64   `json:"left_out_bytes"`

	Format   string `json:"-"`
	Requests int64  `json:"requests"`
	Bytes    int64  `json:"bytes"`

	// ObjectBytes counts each request at the full size of its object or its slices, as a miss does.
	// It is the base of the byte ratios.
	ObjectBytes int64 `json:"object_bytes"`

	// RangeRequests is how many of the Requests were for a range.
	RangeRequests int64 `json:"range_requests,omitempty"`

	Skipped  []Skip   `json:"skipped"`
	Formats  []Format `json:"formats"`
	Warnings []string `json:"warnings,omitempty"`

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
	FirstFile string `json:"first_file,omitempty"` // only if the trace has several files
}

func (s Skip) String() string {
	where := fmt.Sprint("line ", s.FirstLine)
	if s.FirstFile != "" {
		where += " of " + s.FirstFile
	}

	if s.Lines == 1 {
		return fmt.Sprintf("%s (%s)", s.Reason, where)
	}

	return fmt.Sprintf("%s (%d lines, the first is %s)", s.Reason, s.Lines, where)
}

func joinSkips(skips []Skip) string {
	texts := make([]string, len(skips))
	for i, skip := range skips {
		texts[i] = skip.String()
	}

	return strings.Join(texts, "; ")
}

// Summary describes what has been read so far.
func (r *Reader) Summary() Summary {
	skipped := r.merge.skipped()

	summary := Summary{
		LeftOutShare:  measure.Ratio(skipped.unrangedBytes, skipped.unrangedBytes+r.tally.bytes),
		LeftOutBytes:  skipped.unrangedBytes,
		Requests:      r.tally.requests,
		Bytes:         r.tally.bytes,
		ObjectBytes:   r.tally.objectBytes,
		RangeRequests: r.tally.ranges,
		Formats:       r.merge.formats(),
		Seconds:       r.tally.seconds(),
		UntimedLine:   r.tally.untimedLine,
	}

	summary.Skipped, _ = skipped.list(notGet)
	summary.Warnings = slices.Concat(r.merge.warnings, r.warnings(&skipped))

	var names []string

	for _, format := range summary.Formats {
		if !slices.Contains(names, format.Name) {
			names = append(names, format.Name)
		}
	}

	summary.Format = strings.Join(names, " and ")

	return summary
}

// warnings finds what makes the figures doubtful, but shows only when the whole trace is read.
func (r *Reader) warnings(skipped *skipTally) (warnings []string) {
	const negligible = 0.01

	requests, hosted := r.tally.requests, r.tally.hosted
	if measure.Ratio(min(hosted, requests-hosted), requests) > negligible {
		warnings = append(warnings, fmt.Sprintf("only %d of the %d requests have a host, so an object may be counted both with and without one",
			hosted, requests))
	}

	if measure.Ratio(r.tally.stripped, requests) > negligible {
		warnings = append(warnings, fmt.Sprintf(`%d of the %d URLs end in "?": if the server removes queries, as Squid does by default, `+
			"the hit ratios are too high", r.tally.stripped, requests))
	}

	_, all := skipped.list(notGet)
	if _, unreadable := skipped.list(malformed); measure.Ratio(unreadable, requests+all) > negligible {
		warnings = append(warnings, fmt.Sprintf("%d of the %d lines are unreadable, and are missing from the figures; %s",
			unreadable, requests+all, formatAdvice))
	}

	return warnings
}

// nothingToCache explains why a trace has no request.
func (r *Reader) nothingToCache() error {
	summary, subject := r.Summary(), "the trace"
	if len(r.merge.files) == 1 {
		subject = fmt.Sprintf("%s: read as %s, it", r.merge.files[0].Name, summary.Format)
	}

	switch {
	case len(summary.Skipped) == 0:
		return fmt.Errorf("%s has no requests", subject)
	case summary.LeftOutBytes > 0:
		return fmt.Errorf("%s has no request that can be replayed: all its bytes are in 206 responses, which need a logged range (--field range=NAME)", subject)
	}

	return fmt.Errorf("%s has no request that a cache could keep: %s", subject, joinSkips(summary.Skipped))
}

// skipped adds up the skipped lines of all files.
func (m *merge) skipped() (sum skipTally) {
	for _, f := range m.files {
		sum.unrangedBytes += f.skipped.unrangedBytes

		for reason, skip := range f.skipped.byReason {
			if skip.Lines > 0 && len(m.files) > 1 {
				skip.FirstFile = f.Name
			}

			if sum.byReason[reason].Lines == 0 {
				sum.byReason[reason] = skip
			} else {
				sum.byReason[reason].Lines += skip.Lines
			}
		}
	}

	return sum
}

// formats groups the files that were read in the same way.
func (m *merge) formats() (formats []Format) {
	for _, f := range m.files {
		format := f.describe()
		if format.Name == "" {
			continue // the file is empty
		}

		index := slices.IndexFunc(formats, func(other Format) bool {
			return other.Name == format.Name && maps.Equal(other.Fields, format.Fields) &&
				slices.Equal(other.Missing, format.Missing) && slices.Equal(other.Unused, format.Unused)
		})
		if index < 0 {
			index, formats = len(formats), append(formats, format)
		}

		formats[index].Files = append(formats[index].Files, f.Name)
	}

	return formats
}
