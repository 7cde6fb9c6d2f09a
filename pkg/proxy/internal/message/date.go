package message

import (
	"net/http"
	"strings"
	"time"
)

// ParseDate parses the three forms of an HTTP date, in any case (RFC 9110, 5.6.7).
func ParseDate(text string) (time.Time, bool) {
	const (
		zone        = " GMT"
		fixedLayout = "Mon, 02 Jan 2006 15:04:05"
		oldLayout   = "Monday, 02-Jan-06 15:04:05"
	)

	// The checks of length and spacing refuse what time.Parse would forgive.
	end := len(text) - len(zone)
	if end < len(fixedLayout) || !strings.EqualFold(text[end:], zone) {
		date, err := time.Parse(time.ANSIC, text)
		return date, err == nil && len(text) == len(time.ANSIC)
	}

	if strings.Contains(text, "  ") || text[end-len(" 15:04:05")] != ' ' {
		return time.Time{}, false
	}

	if end == len(fixedLayout) {
		date, err := time.Parse(fixedLayout, text[:end])
		return date, err == nil
	}

	date, err := time.Parse(oldLayout, text[:end])

	// A two-digit year means the latest such year that is at most 50 years ahead.
	if later := date.AddDate(100, 0, 0); later.Before(time.Now().AddDate(50, 0, 0)) {
		date = later
	}

	return date, err == nil
}

// FormatDate formats an HTTP date.
func FormatDate(date time.Time) string {
	return date.UTC().Format(http.TimeFormat)
}
