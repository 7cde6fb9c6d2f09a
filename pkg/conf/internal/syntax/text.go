package syntax

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\uFEFF"
	undecodable   = string(utf8.RuneError)
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// readFile reads at most MaxBytes+1 bytes, which is enough to tell that a file is too large.
func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	return io.ReadAll(io.LimitReader(file, MaxBytes+1))
}

// cause strips the operation and the path from an error of the file system.
func cause(err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return pathError.Err
	}

	return err
}

// decodeText returns a file as UTF-8 with plain newlines, however it was saved.
// Bytes of a legacy code page become U+FFFD: harmless in a comment, and refused
// in a string by checkString, since nothing says which code page it was.
func decodeText(file string, data []byte) (string, *Error) {
	if len(data) > MaxBytes {
		return "", errorAt(Position{File: file}, "too large for a configuration: the limit is %d MiB", MaxBytes>>20)
	}

	data, err := encodingOf(data).NewDecoder().Bytes(data)
	if err != nil || bytes.IndexByte(data, 0) >= 0 {
		return "", errorAt(Position{File: file}, "not a text file, so not a configuration")
	}

	// Concatenating two files can leave a byte order mark in the middle.
	return lineEnds.Replace(strings.ReplaceAll(string(data), byteOrderMark, "")), nil
}

// encodingOf detects the encoding from the byte order mark. Without a mark it looks for zero bytes
// around the first character, which is ASCII in every configuration.
func encodingOf(data []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(data) < 2:
		return utf.UTF8
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	}

	return utf.UTF8
}

func checkString(position Position, text string) *Error {
	if strings.Contains(text, undecodable) {
		return errorAt(position, "%s is not UTF-8; save the file as UTF-8", Quote(text))
	}

	return nil
}

// lookalikeIn describes a character in the line that only looks like a quote or a space, as often
// happens after pasting from a web page. It returns "" if there is none.
func lookalikeIn(text string, line int) string {
	lines := strings.Split(text, "\n")
	if line < 1 || line > len(lines) {
		return ""
	}

	code, _, _ := strings.Cut(lines[line-1], "#")

	for _, character := range code {
		switch {
		case character < utf8.RuneSelf:
		case character == utf8.RuneError:
			return "bytes that are not UTF-8; save the file as UTF-8"
		case unicode.IsSpace(character):
			return fmt.Sprintf("the special space %U; type a plain one", character)
		case unicode.Is(unicode.Quotation_Mark, character):
			return fmt.Sprintf("the typographic quote %c; type a plain one", character)
		}
	}

	return ""
}
