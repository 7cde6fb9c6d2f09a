// Package human formats sizes and counts for people to read. It keeps no state.
package human

import (
	"fmt"
	"strings"
)

// Size formats a number of bytes to three significant digits: "512", "1.50m", "20.0g".
// The result is also valid as a flag or a setting, where it means about the same size.
func Size(bytes int64) string {
	const units = "kmgtpe"

	if bytes < 1024 {
		return fmt.Sprint(bytes)
	}

	amount, unit := float64(bytes)/1024, 0
	for ; amount >= 1023.5; unit++ {
		amount /= 1024
	}

	decimals := 0

	switch {
	case amount < 9.995:
		decimals = 2
	case amount < 99.95:
		decimals = 1
	}

	return fmt.Sprintf("%.*f%c", decimals, amount, units[unit])
}

// SizeInWords is like Size, for readers who do not know mse's flags: "512 B", "1.5 MiB", "20 GiB".
func SizeInWords(bytes int64) string {
	short := Size(bytes)
	if bytes < 1024 {
		return short + " B"
	}

	amount, unit := short[:len(short)-1], short[len(short)-1:]
	if strings.Contains(amount, ".") {
		amount = strings.TrimSuffix(strings.TrimRight(amount, "0"), ".")
	}

	return amount + " " + strings.ToUpper(unit) + "iB"
}

// Count formats a number with its noun: "1 object", "2 objects".
func Count(number int64, noun string) string {
	if number != 1 {
		noun += "s"
	}

	return fmt.Sprint(number, " ", noun)
}
