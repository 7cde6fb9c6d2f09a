package measure

// Ratio returns amount/whole, or 0 if whole is 0, because JSON has no NaN.
func Ratio[A, B int | int64 | float64](amount A, whole B) float64 {
	if whole == 0 {
		return 0
	}

	return float64(amount) / float64(whole)
}
