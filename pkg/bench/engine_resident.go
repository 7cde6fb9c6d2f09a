package bench

import (
	"time"

	"mse/internal/measure"
)

const residentInterval = 20 * time.Millisecond

// watchResident records the peak resident size until stop returns. It samples the size, and also
// uses the kernel's high-water mark if that rises, which catches a peak between two samples.
func watchResident(peak *int64, tick func()) (stop func()) {
	_, earlier := measure.Resident()

	look := func() {
		now, highest := measure.Resident()
		if highest > earlier {
			now = highest
		}

		*peak = max(*peak, now)
	}

	stopLooking := every(residentInterval, func() {
		look()
		tick()
	})

	return func() {
		stopLooking()
		look()
	}
}
