//go:build race

package scripttest

// raceEnabled reports whether this test was built with the race detector.
const raceEnabled = true
