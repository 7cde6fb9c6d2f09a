package trace

import "math"

// tally adds up the requests of a trace as it is read.
type tally struct {
	requests, ranges   int64
	hosted, stripped   int64 // keys with a host, and keys whose query the server has removed
	bytes, objectBytes int64

	timed            int64
	earliest, latest float64
	fractional       bool
	untimedLine      int64
}

// accept counts the entry at the head of a file.
func (t *tally) accept(f *file) {
	request := &f.head

	t.requests++
	t.bytes += request.Size

	if request.partial {
		t.ranges++
	}

	if request.Key[0] == keyScheme[0] && hasPrefix(request.Key, keyScheme) {
		t.hosted++
	}

	if request.Key[len(request.Key)-1] == '?' && f.reading.simulator == "" {
		t.stripped++
	}

	if math.IsNaN(request.Time) {
		if t.untimedLine == 0 {
			t.untimedLine = f.decoder.position()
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

// seconds returns the time that the requests cover, or 0 if that is unknown.
func (t *tally) seconds() float64 {
	// Times that count up by one from the start are request numbers, not a clock.
	span := t.latest - t.earliest
	numbered := t.earliest <= 1 && span == float64(t.timed-1)

	// A spreadsheet counts days from 1900, which cannot be told from seconds.
	const year1982, year2064 = 30_000, 60_000

	ambiguous := t.fractional && t.earliest > year1982 && t.latest < year2064

	if numbered || ambiguous || t.timed*2 <= t.requests {
		return 0
	}

	return span
}

// skipTally counts the lines that are no requests.
type skipTally struct {
	byReason      [verdicts]Skip
	unrangedBytes int64
}

// add counts a line. Its size matters only if it is unranged.
func (t *skipTally) add(reason verdict, line, size int64) {
	if reason == unranged {
		reason = notOK
		t.unrangedBytes += size
	}

	if t.byReason[reason].Lines == 0 {
		t.byReason[reason] = Skip{Reason: reasons[reason], FirstLine: line}
	}

	t.byReason[reason].Lines++
}

// list returns the reasons that have occurred, leaving out the verdicts before from.
func (t *skipTally) list(from verdict) (skips []Skip, lines int64) {
	skips = []Skip{}

	for _, skip := range t.byReason[from:] {
		if skip.Lines > 0 {
			skips = append(skips, skip)
			lines += skip.Lines
		}
	}

	return skips, lines
}
