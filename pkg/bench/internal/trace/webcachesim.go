package trace

import (
	"errors"
	"strings"
)

// parseWebcachesim reads "time id size". Further features must be numbers, and are ignored.
func parseWebcachesim(line []byte, into *entry) verdict {
	time, rest := cutWord(line)
	key, rest := cutWord(rest)
	size, rest := cutWord(rest)

	seconds, timed := parseEpoch(time)
	if !timed || len(size) == 0 {
		return malformed
	}

	for len(rest) > 0 {
		var feature []byte

		feature, rest = cutWord(rest)
		if _, isNumber := parseDecimal(feature); !isNumber && len(feature) > 0 {
			return malformed
		}
	}

	length, sized := parseSize(size)
	if !sized {
		return badSize
	}

	into.Request = Request{Key: key, Size: length, Time: seconds}

	return accepted
}

// checkWebcachesim refuses a log such as "time url status size", which only looks like the format.
func checkWebcachesim(lines [][]byte) error {
	const columns = 3

	var rows, wide, urls, statuses int

	for _, line := range lines {
		words := strings.Fields(string(line))
		if len(words) < columns || line[0] == '#' {
			continue
		}

		rows++

		if len(words) > columns {
			wide++
		}

		if isPathOrURL([]byte(words[1])) {
			urls++
		}

		if isCommonStatus(words[0]) || isCommonStatus(words[2]) {
			statuses++
		}
	}

	// Any one of these signs also occurs in a real trace.
	mostlyWide := wide*2 > rows
	if mostlyWide && urls == rows || statuses == rows && (mostlyWide || urls == rows) {
		return errors.New(`its lines do not look like webcachesim's "time id size", so the size is in doubt: ` +
			`name the columns, as in --log-format '$msec $url $status $size'`)
	}

	return nil
}
