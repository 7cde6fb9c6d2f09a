package book

import (
	"math"

	"mse/pkg/conf"
	"mse/pkg/format"
)

// Effective returns a book's settings as they apply to a book of that size. unfolded is as in Options.
func Effective(size int64, config conf.Book, unfolded int64) conf.Book {
	effective := config
	effective.SlotJournalLineLen = maxPendingChanges(Options{Config: config, Unfolded: unfolded})
	effective.SlotLiberatorBatchSize = min(config.SlotLiberatorBatchSize, scanBatch)

	if geometry, err := config.Geometry(size); err == nil {
		// Three decimals hide the rounding of a large journal to whole blocks.
		percentage := 100 * float64(format.Copies*geometry.RingSize) / float64(size)

		effective.SlotJournalPercentage = math.Round(percentage*1000) / 1000
		effective.BanJournalSize = 2 * format.Copies * geometry.BanListSize
	}

	return effective
}
