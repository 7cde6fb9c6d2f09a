package trace

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
)

const (
	// sampleSize is how much of a trace is looked at to tell its format.
	sampleSize = 64 << 10

	// maxTitleLines is how many lines may stand above a table's header.
	maxTitleLines = 20

	quotedLength = 80
)

var errEmpty = errors.New("the trace is empty")

// buffered returns a reader that can hold the longest line, and its first bytes.
func buffered(source io.Reader) (*bufio.Reader, []byte, error) {
	reader := bufio.NewReaderSize(source, maxLineSize)

	sample, err := reader.Peek(sampleSize)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, nil, errors.New("the compressed data is cut short")
	case errors.Is(err, context.Canceled) && len(sample) > 0:
		// Go on with the bytes that arrived before the interruption. The error returns after them.
	case err != nil && err != io.EOF:
		return nil, nil, err
	}

	return reader, sample, nil
}

func hasPrefix(data []byte, prefix string) bool {
	return bytes.HasPrefix(data, []byte(prefix))
}

// detect returns the decoder for uncompressed content, and the name of its format.
func detect(content io.Reader) (decoder, string, error) {
	reader, sample, err := buffered(content)
	if err != nil {
		return nil, "", err
	}

	if isOracleGeneral(sample) {
		return &oracleDecoder{reader: reader}, "oracleGeneral", nil
	}

	if wide := wideEncoding(sample); wide != nil {
		reader, sample, err = buffered(wide.NewDecoder().Reader(reader))
		if err != nil {
			return nil, "", err
		}
	}

	text := &textDecoder{reader: reader, separator: lineSeparator(sample)}
	format, err := text.chooseParser(bytes.Split(sample, []byte{text.separator}))

	return text, format, err
}

// chooseParser picks the format that can read the largest number of the first lines.
func (d *textDecoder) chooseParser(lines [][]byte) (string, error) {
	type candidate struct {
		format     string
		parse      lineParser
		titleLines int
	}

	var candidates []candidate

	for number, line := range lines[:min(len(lines), maxTitleLines+1)] {
		if table := newTable(trimLine(line)); table != nil {
			candidates = append(candidates, candidate{"a table", table.parse, number + 1})
			break
		}
	}

	candidates = append(candidates,
		candidate{format: "an access log", parse: new(accessLog).parse},
		candidate{format: "JSON Lines", parse: new(jsonLines).parse},
		candidate{format: "webcachesim", parse: parseWebcachesim})

	format, best := "", 0

	for _, c := range candidates {
		if score := min(c.titleLines, 1) + readable(c.parse, lines[c.titleLines:]); score > best {
			format, best = c.format, score
			d.parse, d.titleLines = c.parse, int64(c.titleLines)
		}
	}

	if best == 0 {
		return "", unknownFormat(lines)
	}

	return format, nil
}

func readable(parse lineParser, lines [][]byte) int {
	count := 0

	for _, line := range lines {
		if verdict := parse(trimLine(line), new(Request)); verdict != decoration && !verdict.unreadable() {
			count++
		}
	}

	return count
}

func unknownFormat(lines [][]byte) error {
	for number, line := range lines {
		if line = trimLine(line); len(line) > 0 {
			return fmt.Errorf("not a trace: line %d is %q; expected a common or combined access log, "+
				"JSON Lines or a table whose header names a key (key, url, ...) and a size (size, bytes, ...), "+
				`webcachesim's "time id size", or oracleGeneral`, number+1, line[:min(len(line), quotedLength)])
		}
	}

	return errEmpty
}
