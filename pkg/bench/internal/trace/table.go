package trace

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"slices"
)

// delimiters are tried in this order. A space stands for any run of blanks.
const delimiters = ",\t;| "

// table reads CSV, TSV and similar formats, and finds the columns by the names in the header.
//
// A row never spans lines, so a stray quote spoils only its own row.
type table struct {
	record
	delimiter byte
	columns   [fieldCount]int // counted from 1; 0 where there is none
	width     int
	keyName   []byte
	cells     [][]byte
	quoted    *bufio.Reader // spares encoding/csv a new buffer for each row
}

// newTable returns nil unless the line is a header with a key and a size.
func newTable(header []byte) *table {
	// The W3C's extended log format, of IIS and CloudFront, marks its header.
	header, marked := bytes.CutPrefix(header, []byte("#Fields:"))

	for _, delimiter := range []byte(delimiters) {
		t := &table{delimiter: delimiter, quoted: bufio.NewReader(nil)}
		if t.split(header) && t.findColumns(marked) {
			return t
		}
	}

	return nil
}

func (t *table) findColumns(surelyHeader bool) bool {
	var ranks [fieldCount]int

	named := 0

	for index, name := range t.cells {
		found, known := meaningOf(string(name))
		if !known {
			continue
		}

		named++

		if t.columns[found.field] == 0 || found.rank < ranks[found.field] {
			t.columns[found.field], ranks[found.field] = index+1, found.rank
		}
	}

	// A title such as "Report of URL and size by day" is no header.
	prose := !surelyHeader && t.delimiter == ' ' && named*2 < len(t.cells)
	if prose || t.columns[keyField] == 0 || t.columns[sizeField] == 0 {
		return false
	}

	t.width = len(t.cells)
	t.keyName = bytes.Clone(t.cells[t.columns[keyField]-1])

	return true
}

func (t *table) parse(line []byte, request *Request) verdict {
	if !t.split(line) {
		return malformed
	}

	// An extra cell means that a value contained the delimiter, so the cells after it have shifted.
	if len(t.cells) > t.width && slices.ContainsFunc(t.cells[t.width:], filled) {
		return malformed
	}

	for field, column := range t.columns {
		t.values[field] = nil
		if column > 0 && column <= len(t.cells) {
			t.values[field] = t.cells[column-1]
		}
	}

	verdict := t.interpret(request)
	if verdict != accepted && (!slices.ContainsFunc(t.cells, filled) || bytes.Equal(t.values[keyField], t.keyName)) {
		return decoration
	}

	return verdict
}

func filled(cell []byte) bool {
	return len(cell) > 0
}

// split cuts a line into cells.
func (t *table) split(line []byte) bool {
	t.cells = t.cells[:0]

	if bytes.IndexByte(line, '"') >= 0 {
		return t.splitQuoted(line)
	}

	if t.delimiter == ' ' {
		t.cells = slices.AppendSeq(t.cells, bytes.FieldsSeq(line))
		return true
	}

	for {
		end := bytes.IndexByte(line, t.delimiter)
		if end < 0 {
			t.cells = append(t.cells, bytes.TrimSpace(line))
			return true
		}

		t.cells = append(t.cells, bytes.TrimSpace(line[:end]))
		line = line[end+1:]
	}
}

func (t *table) splitQuoted(line []byte) bool {
	t.quoted.Reset(bytes.NewReader(line))

	reader := csv.NewReader(t.quoted)
	reader.Comma = rune(t.delimiter)
	reader.LazyQuotes = true
	reader.TrimLeadingSpace = t.delimiter != '\t'

	cells, err := reader.Read()
	for _, cell := range cells {
		t.cells = append(t.cells, bytes.TrimSpace([]byte(cell)))
	}

	return err == nil
}
