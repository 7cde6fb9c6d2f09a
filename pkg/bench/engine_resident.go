package bench

import (
	"time"

	"mse/internal/measure"
)

const residentInterval = 20 * time.Millisecond

// watchResident keeps the highest resident size until stop returns. Where the
// kernel's own mark rises meanwhile, that has the peak between two looks too.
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
