package bench

import "time"

// Progress is called with how far a step of the work has come, by one goroutine at a time. A total
// of 0 means unknown. A nil Progress is allowed.
type Progress func(step string, done, total int64)

const progressInterval = 100 * time.Millisecond

func (p Progress) report(step string, done, total int64) {
	if p != nil {
		p(step, done, total)
	}
}

// every calls tick regularly from a goroutine of its own, until stop returns.
func every(interval time.Duration, tick func()) (stop func()) {
	ticker := time.NewTicker(interval)
	stopping := make(chan struct{})

	go func() {
		for {
			select {
			case <-ticker.C:
				tick()
			case <-stopping:
				return
			}
		}
	}()

	return func() {
		ticker.Stop()
		stopping <- struct{}{}
	}
}
