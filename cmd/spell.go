package cmd

import "fmt"

// humanSize spells a size for the eye, to three digits: "512", "1.50m", "20.0g".
// As a flag or a setting it reads back as about the same size.
func humanSize(bytes int64) string {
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

// counted spells a number of things: "1 object", "2 objects".
func counted(number int64, noun string) string {
	if number != 1 {
		noun += "s"
	}

	return fmt.Sprint(number, " ", noun)
}
