package trace

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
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
		// What came before an interruption is read, and then the error comes again.
	case err != nil && err != io.EOF:
		return nil, nil, err
	}

	return reader, sample, nil
}

func hasPrefix(data []byte, prefix string) bool {
	return bytes.HasPrefix(data, []byte(prefix))
}

func decompress(source io.Reader) (content io.Reader, release func(), err error) {
	reader, sample, err := buffered(source)
	if err != nil {
		return nil, nil, err
	}

	switch {
	case isOracleGeneral(sample):
		// Its first bytes are a time, which may look like any signature.
	case hasPrefix(sample, "\x1f\x8b"):
		content, err = gzip.NewReader(reader)
		return content, func() {}, err
	case hasPrefix(sample, "\x28\xb5\x2f\xfd"), hasPrefix(sample, "\x50\x2a\x4d\x18"):
		decoder, err := zstd.NewReader(reader, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, nil, err
		}

		return decoder, decoder.Close, nil
	}

	for signature, advice := range map[string]string{
		"\xfd7zXZ":   "xz is not read: pipe it through xzcat",
		"BZh91AY":    "bzip2 is not read: pipe it through bzcat",
		"PK\x03\x04": "zip archives and workbooks are not read: unpack it, or save it as CSV",
	} {
		if hasPrefix(sample, signature) {
			return nil, nil, errors.New(advice)
		}
	}

	return reader, func() {}, nil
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

// lineSeparator tells the line ends of old Macintosh files from LF and CRLF.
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

// chooseParser takes the format that reads most of the first lines.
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
		if verdict := parse(trimLine(line), new(Request)); verdict != decoration && verdict < malformed {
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
