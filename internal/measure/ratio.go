package measure

// Ratio divides, and gives 0 where there is nothing to divide by: JSON has no NaN.
func Ratio[A, B int | int64 | float64](amount A, whole B) float64 {
	if whole == 0 {
		return 0
	}

	return float64(amount) / float64(whole)
}
