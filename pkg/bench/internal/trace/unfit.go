package trace

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	// otherUnit matches a name whose last word is a unit other than bytes, such as size_kb or sentMB.
	otherUnit = regexp.MustCompile(`(?i:(^|[^a-z])([kmg]i?b|(kilo|mega|giga|k|m)bytes|bits)|[a-z](?-i:[KMG]i?[Bb]))[^a-zA-Z]*$`)

	countNames = strings.Fields("count hits requests views pageviews downloads requestcount hitcount totalrequests")
)

// unfit returns an error for a file that no flag can make readable.
func (q inquiry) unfit() error {
	for _, f := range slices.Concat(q.with(sizeRole), q.with(lengthRole)) {
		if otherUnit.MatchString(f.name) {
			return fmt.Errorf("by its name, the field %s does not count bytes. Convert it to bytes, and rename it", printable(f.name))
		}
	}

	if found := slices.IndexFunc(q.unused(), q.countsRequests); found >= 0 {
		return fmt.Errorf("it looks like a report of totals: no URL repeats, and the field %s counts requests. A replay needs one line for each request",
			printable(q.unused()[found].name))
	}

	return nil
}

// countsRequests reports whether each line seems to stand for as many requests as the field says.
func (q inquiry) countsRequests(f *field) bool {
	isSeveral := func(value string) bool {
		count, err := strconv.Atoi(value)

		return err == nil && count > 1
	}

	// A log of single requests may have a count of hits too, but it then has times or repeated URLs.
	return slices.Contains(countNames, plain(f.name)) && f.count(isSeveral) > 0 &&
		q.best(timeRole) == nil && (&field{samples: q.keys}).distinct(anyValue) == q.lines
}
