package lang

import (
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/task"
)

// Upper returns a STRING with its ASCII letters in upper case.
func Upper(text Expr) Expr {
	return flipCase(text, 'a', 'z')
}

// Lower returns a STRING with its ASCII letters in lower case.
func Lower(text Expr) Expr {
	return flipCase(text, 'A', 'Z')
}

func flipCase(text Expr, first, last byte) Expr {
	const caseBit = 'a' ^ 'A'

	return Text(func(t *task.Task) string {
		value, _ := text.Text(t)

		var copied []byte

		for i := range len(value) {
			if value[i] < first || value[i] > last {
				continue
			}

			// The copy is ours alone, so it may be changed in place.
			if copied == nil {
				if value = t.Join(value); value == "" {
					break
				}

				copied = message.Bytes(value)
			}

			copied[i] ^= caseBit
		}

		return value
	})
}
