package h2

import "time"

const (
	// maxDebt lets a browser cancel all its streams several times in a row.
	maxDebt = 1000

	// forgivenessInterval is how long it takes for one frame to be forgiven.
	forgivenessInterval = 10 * time.Millisecond

	// A WINDOW_UPDATE for less than usefulSize counts as a frame that does no work. A client cannot pay for
	// such frames with DATA below that size, whether it sends the DATA or asks for it.
	usefulSize = 128
)

// patience bounds the frames that cost the server work and bring no request forward: resets by either
// side, PING, SETTINGS, PRIORITY, CONTINUATION, empty DATA and tiny window updates. Each adds to a debt,
// which useful frames and time pay off.
type patience struct {
	debt     int
	forgiven time.Time // the time up to which the debt has been reduced
}

func (p *patience) spend(frames int) {
	now := time.Now()

	if paid := now.Sub(p.forgiven) / forgivenessInterval; paid >= time.Duration(p.debt) {
		p.debt, p.forgiven = 0, now
	} else {
		p.debt, p.forgiven = p.debt-int(paid), p.forgiven.Add(paid*forgivenessInterval)
	}

	p.debt += frames
}

// earn is called for each useful DATA frame, and for each complete response. It pays for two frames,
// because a client may answer DATA with an update of both windows.
func (p *patience) earn() {
	p.debt = max(0, p.debt-2)
}

func (p *patience) isExhausted() bool {
	return p.debt > maxDebt
}
