package esi

import (
	"bufio"
	"bytes"
	"io"
)

// HasMarkup reports whether a body starts like XML or HTML, and has anything that could be an ESI tag.
// A body that has not is sent as it is, which costs far less.
func HasMarkup(body io.Reader) (bool, error) {
	reader := bufio.NewReader(body)

	for atStart := true; ; atStart = false {
		text, err := reader.ReadSlice('<')

		if atStart && len(bytes.TrimLeft(text, " \t\r\n\ufeff<")) > 0 {
			return false, nil
		}

		switch err {
		case nil:
		case bufio.ErrBufferFull:
			continue
		case io.EOF:
			return false, nil
		default:
			return false, err
		}

		next, _ := reader.Peek(len(esiCommentOpen))

		for _, opening := range [...]string{tagOpen, endTagOpen, esiCommentOpen} {
			if bytes.HasPrefix(next, []byte(opening[len("<"):])) {
				return true, nil
			}
		}
	}
}
