package trace

import (
	"bufio"
	"bytes"
	"io"
)

const (
	maxLineSize   = 1 << 20
	byteOrderMark = "\ufeff"

	// endOfFileMark is the Ctrl-Z with which DOS programs end a text.
	endOfFileMark = 0x1a
)

// lineParser reads one trimmed line.
type lineParser func(line []byte, into *entry) verdict

// textDecoder reads the formats that have one request per line.
type textDecoder struct {
	reader     *bufio.Reader
	separator  byte
	parse      lineParser
	titleLines int64 // lines at the top that are not data
	line       int64
}

func (d *textDecoder) position() int64 {
	return d.line
}

func (d *textDecoder) next(into *entry) (verdict, error) {
	line, err := d.reader.ReadSlice(d.separator)

	overlong := err == bufio.ErrBufferFull
	for err == bufio.ErrBufferFull {
		_, err = d.reader.ReadSlice(d.separator)
	}

	if err != nil && (err != io.EOF || len(line) == 0) {
		return 0, err
	}

	d.line++

	if overlong {
		return tooLong, nil
	}

	line = trimLine(line)
	if len(line) == 0 || d.line <= d.titleLines {
		return decoration, nil
	}

	// A key may start with #, so a line is a comment only if it does not parse.
	verdict := d.parse(line, into)
	if verdict != accepted && line[0] == '#' {
		return decoration, nil
	}

	return verdict, nil
}

// trimLine removes what editors put around a line. Tabs stay, as they may
// delimit empty cells. Files that were joined have a byte order mark inside.
func trimLine(line []byte) []byte {
	for len(line) > 0 && isPadding(line[len(line)-1]) {
		line = line[:len(line)-1]
	}

	line = bytes.TrimPrefix(line, []byte(byteOrderMark))
	for len(line) > 0 && isPadding(line[0]) {
		line = line[1:]
	}

	if len(line) > 0 && line[0] == '\t' && len(bytes.TrimSpace(line)) == 0 {
		return nil
	}

	return line
}

func isPadding(value byte) bool {
	return value == '\n' || value == '\r' || value == ' ' || value == 0 || value == endOfFileMark
}

// cutWord splits text after its first run of anything but spaces and tabs.
func cutWord(text []byte) (word, rest []byte) {
	start := 0
	for start < len(text) && (text[start] == ' ' || text[start] == '\t') {
		start++
	}

	end := start
	for end < len(text) && text[end] != ' ' && text[end] != '\t' {
		end++
	}

	return text[start:end], text[end:]
}
