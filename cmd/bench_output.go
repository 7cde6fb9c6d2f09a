package cmd

import (
	"fmt"

	"mse/internal/human"
	"mse/pkg/bench"
	"mse/pkg/conf"
)

// benchProgress shows a bar for each step of a benchmark. Call finish before printing.
func (app *application) benchProgress() (report bench.Progress, finish func()) {
	const resolution = 1000

	var (
		bar     progress
		current string
	)

	report = func(step string, done, total int64) {
		if step != current {
			bar.finish()
			bar, current = app.newProgress(step, min(total, 1)*resolution, inPercent), step
		}

		// Each step has its own unit, so scale it. Stop short of the end, where the bar would vanish.
		if total > 0 {
			done = min(int64(float64(done)/float64(total)*resolution), resolution-1)
		}

		bar.update(done, 0)
	}

	return report, func() { bar.finish() }
}

// printReport prints what a benchmark has measured, if anything.
func printReport[T any](app *application, report *T, printTable func(*application, *T) error) error {
	switch {
	case report == nil:
		return nil
	case app.json:
		return app.printJSON(report)
	default:
		return printTable(app, report)
	}
}

// shortSize formats a round size exactly, and any other size to three digits.
func shortSize(size int64) string {
	if exact := conf.FormatSize(size); len(exact) <= len("1536m") {
		return exact
	}

	return human.Size(size)
}

func humanRatio(ratio float64) string {
	return fmt.Sprintf("%.1f%%", 100*ratio)
}

func humanRate(perSecond float64) string {
	if perSecond < 100 {
		return fmt.Sprintf("%.1f", perSecond)
	}

	return fmt.Sprintf("%.0f", perSecond)
}

func humanMicroseconds(microseconds float64) string {
	switch {
	case microseconds < 100:
		return fmt.Sprintf("%.1fus", microseconds)
	case microseconds < 1e3:
		return fmt.Sprintf("%.0fus", microseconds)
	case microseconds < 1e6:
		return fmt.Sprintf("%.2fms", microseconds/1e3)
	default:
		return fmt.Sprintf("%.2fs", microseconds/1e6)
	}
}

var throughputHeaders = []string{">OPS/S", ">BYTES/S", ">CPU/OP", ">p50", ">p99", ">p99.9"}

func throughputCells(t bench.Throughput) []string {
	return []string{
		humanRate(t.OperationsPerSecond), human.Size(int64(t.BytesPerSecond)), humanMicroseconds(t.ProcessorTime),
		humanMicroseconds(t.P50), humanMicroseconds(t.P99), humanMicroseconds(t.P999),
	}
}
