package cmd

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	progressRedraw = 100 * time.Millisecond
	progressWidth  = 30
)

// progressUnit is what a progress bar counts.
type progressUnit int

const (
	inPercent progressUnit = iota
	inBytes
)

// progress is a progress bar on standard error. It is safe for concurrent use. It does nothing
// with -q, or if standard error is not a terminal.
type progress struct {
	bar *progressbar.ProgressBar
}

// newProgress starts a bar. A total of 0 or less is unknown. Call finish before printing anything else.
func (app *application) newProgress(label string, total int64, unit progressUnit) progress {
	if app.quiet || !isTerminal(app.stderr) {
		return progress{}
	}

	if total <= 0 {
		total = -1
	}

	options := []progressbar.Option{
		progressbar.OptionSetWriter(app.stderr),
		progressbar.OptionSetDescription(printable(label)),
		progressbar.OptionSetWidth(progressWidth),
		progressbar.OptionThrottle(progressRedraw),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionClearOnFinish(),
	}

	if unit == inBytes {
		options = append(options, progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount())
	}

	return progress{progressbar.NewOptions64(total, options...)}
}

// update moves the bar, and corrects its total if that is known by now.
// A bar that cannot be drawn is no reason to stop the work.
func (p progress) update(done, total int64) {
	if p.bar == nil {
		return
	}

	if total > 0 && total != p.bar.GetMax64() {
		p.bar.ChangeMax64(total)
	}

	_ = p.bar.Set64(done)
}

// finish removes the bar.
func (p progress) finish() {
	if p.bar != nil {
		_ = p.bar.Finish()
		_ = p.bar.Clear()
	}
}

func isTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)

	return ok && term.IsTerminal(int(file.Fd()))
}
