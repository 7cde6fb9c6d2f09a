package trace

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// lineSeparator returns CR for an old Macintosh file, and LF for any other.
func lineSeparator(sample []byte) byte {
	if bytes.Count(sample, []byte{'\r'}) > 3*bytes.Count(sample, []byte{'\n'}) {
		return '\r'
	}

	return '\n'
}

// wideEncoding recognises UTF-16 and UTF-32. It returns nil for anything else,
// as keys are only compared and so need no decoding.
func wideEncoding(sample []byte) encoding.Encoding {
	var zeros [2]int
	for i, value := range sample {
		if value == 0 {
			zeros[i%2]++
		}
	}

	most := len(sample) / 4

	switch {
	case hasPrefix(sample, "\xff\xfe\x00\x00"), hasPrefix(sample, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case hasPrefix(sample, "\xff\xfe"), zeros[1] > most && zeros[0] < most/8+1:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case hasPrefix(sample, "\xfe\xff"), zeros[0] > most && zeros[1] < most/8+1:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}

	return nil
}
