package conf

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "107374182": 107374182, "12b": 12, "8m": 8 * MiB, "8MB": 8 * MiB, " 8 mib ": 8 * MiB, "010k": 10 * KiB,
		"1.5 GiB": 1536 * MiB, ".5k": 512, "0.1k": 102, "2T": 2 * TiB, "8191p": 8191 * PiB,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}

	for _, text := range []string{"", "m", "-1k", "1,5g", "1e3", "0x10", "8 m b", "8mm", "8i", "8192p", "1/2", "80%"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q: got %d", text, got)
		}
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "250ms": 250 * time.Millisecond, "1h30m": 90 * time.Minute, "1.5 H": 90 * time.Minute, "2w": 336 * time.Hour,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}

	for _, text := range []string{"", "10", "-1s", "s", "1x", "1s2", "300y", "200y200y"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestMemoryTargets(t *testing.T) {
	for text, want := range map[string]MemoryTarget{"auto": {Percent: 80}, "12.5 %": {Percent: 12.5}, "32m": {Bytes: 32 * MiB}} {
		if got, err := ParseMemoryTarget(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}

	for _, text := range []string{"31m", "0%", "101%", "nan%", "%", "much"} {
		if got, err := ParseMemoryTarget(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestUnitsReadBackExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		amount := rapid.Int64Range(0, 1<<32).Draw(t, "amount") << rapid.IntRange(0, 30).Draw(t, "shift")

		if got, err := ParseSize(FormatSize(amount)); got != amount {
			t.Fatalf("%s: got %d, %v", FormatSize(amount), got, err)
		}

		length := time.Duration(amount)
		if got, err := ParseDuration(FormatDuration(length)); got != length {
			t.Fatalf("%s: got %v, %v", FormatDuration(length), got, err)
		}
	})
}
