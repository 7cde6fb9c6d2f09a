package trace

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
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

// detect returns the decoder for uncompressed content, and how it understands the content.
func detect(content io.Reader, options *Options) (decoder, *reading, error) {
	reader, sample, err := buffered(content)
	if err != nil {
		return nil, nil, err
	}

	if isOracleGeneral(sample) && options.format == nil {
		return &oracleDecoder{reader: reader}, &reading{simulator: "oracleGeneral"}, nil
	}

	if wide := wideEncoding(sample); wide != nil {
		reader, sample, err = buffered(wide.NewDecoder().Reader(reader))
		if err != nil {
			return nil, nil, err
		}
	}

	separator := lineSeparator(sample)

	chosen, err := chooseReading(firstLinesOf(sample, separator), options)
	if err != nil {
		return nil, nil, err
	}

	return &textDecoder{reader: reader, separator: separator, parse: chosen.parser(), titleLines: chosen.titleLines}, chosen, nil
}

// firstLines are the lines of the sample that are not blank, and their numbers in the file.
type firstLines struct {
	text    [][]byte
	numbers []int64
}

func firstLinesOf(sample []byte, separator byte) (lines firstLines) {
	all := bytes.Split(sample, []byte{separator})

	// The sample ends in the middle of a line.
	if len(sample) == sampleSize && len(all) > 1 {
		all = all[:len(all)-1]
	}

	for index, line := range all {
		if line = trimLine(line); len(line) > 0 {
			lines.text, lines.numbers = append(lines.text, line), append(lines.numbers, int64(index+1))
		}
	}

	return lines
}

// chooseReading picks the format that can read the largest number of the first lines.
func chooseReading(lines firstLines, options *Options) (*reading, error) {
	if len(lines.text) == 0 {
		return nil, errEmpty
	}

	var best, nearest *reading

	for candidate := range candidates(lines, options) {
		candidate.try()

		if candidate.readable > 0 && (best == nil || candidate.readable > best.readable) {
			best = candidate
		}

		if candidate.split > 0 && (nearest == nil || candidate.split > nearest.split) {
			nearest = candidate
		}

		if candidate.readable == len(lines.text) {
			break
		}
	}

	switch {
	case nearest != nil && (best == nil || nearest.twoSizes > best.readable):
		// Most lines have this format, so what is wrong with them is the error to report.
		return nearest, nearest.check()
	case best != nil:
		return best, best.check()
	}

	return nil, unknownFormat(lines, options)
}

// candidates yields the ways to read a file. Of two that read it equally well, the earlier is right.
func candidates(lines firstLines, options *Options) iter.Seq[*reading] {
	return func(yield func(*reading) bool) {
		formats := []newSplitter{func(r *record) splitter { return newAccessLog(r) }}

		if options.format == nil {
			if table := findTable(lines, options); table != nil && !yield(table) {
				return
			}

			if !yield(&reading{simulator: webcachesim, sample: lines.text}) {
				return
			}

			formats = append(formats,
				func(r *record) splitter { return &jsonLines{record: r} },
				func(r *record) splitter { return &namedValues{record: r} })
		}

		// An access log comes after the envelopes, as its shapes would take a prefix for a field of their own.
		for _, create := range slices.Concat(formats[1:], inEnvelopes(formats, lines.text), formats[:1]) {
			record := &record{schema: newSchema(options)}
			if !yield(&reading{record: record, splitter: create(record), sample: lines.text}) {
				return
			}
		}
	}
}

type newSplitter func(*record) splitter

// inEnvelopes puts each format in each envelope that some of the lines have.
func inEnvelopes(formats []newSplitter, lines [][]byte) (wrapped []newSplitter) {
	for _, envelope := range envelopes() {
		matcher := envelope.NewMatcher()
		if !slices.ContainsFunc(lines, func(line []byte) bool { return matcher.Match(withoutPriority(line)) }) {
			continue
		}

		for _, inner := range formats {
			wrapped = append(wrapped, func(r *record) splitter { return newTextEnvelope(envelope, r, inner(r)) })
		}
	}

	for _, member := range envelopeMembers {
		quoted := []byte(`"` + member + `"`)
		if !slices.ContainsFunc(lines, func(line []byte) bool { return bytes.Contains(line, quoted) }) {
			continue
		}

		for _, inner := range formats {
			wrapped = append(wrapped, func(r *record) splitter { return newJSONEnvelope(member, r, inner(r)) })
		}
	}

	return wrapped
}

// findTable looks for a header. Failing that it takes a line with some known names, whose
// refusal can then say which field is missing.
func findTable(lines firstLines, options *Options) *reading {
	for _, essentials := range []int{2, 1, 0} {
		for index, line := range lines.text[:min(len(lines.text), maxTitleLines+1)] {
			record := &record{schema: newSchema(options)}

			if table := newTable(record, line, essentials); table != nil {
				return &reading{record: record, splitter: table, sample: lines.text[index+1:], titleLines: lines.numbers[index]}
			}
		}
	}

	return nil
}

func unknownFormat(lines firstLines, options *Options) error {
	line, number := lines.text[0], lines.numbers[0]

	if options.format != nil {
		matcher := options.format.NewMatcher()
		matcher.Match(line)

		return fmt.Errorf("line %d does not match --log-format: %s", number, matcher.Mismatch())
	}

	advice := "Give the format that wrote it with --log-format, or a header that names its columns"
	if string(line) == "[" || line[0] == '{' {
		advice = "JSON needs one object on each line, as jq -c writes it"
	}

	return fmt.Errorf("not a trace: line %d is %q, which has no known shape. %s", number, line[:min(len(line), quotedLength)], advice)
}
