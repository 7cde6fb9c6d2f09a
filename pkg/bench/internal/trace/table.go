package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"fmt"
	"slices"
)

const (
	// delimiters are tried in this order. A space stands for any run of blanks.
	delimiters = ",\t;| "

	// w3cHeader marks the header in the W3C's extended log format, which IIS and CloudFront write.
	w3cHeader = "#Fields:"
)

// table reads CSV, TSV and similar formats, and finds the columns by the names in the header. A
// later header replaces the first, as happens when files are joined or IIS gets new settings.
//
// A row never spans lines, so a stray quote spoils only its own row.
type table struct {
	record    *record
	delimiter byte
	w3c       bool
	columns   []*field
	needed    int // a row with fewer cells lacks its method or its status
	cells     [][]byte
	quoted    *bufio.Reader // spares encoding/csv a new buffer for each row
}

// newTable returns nil unless the line is a header that names at least that many of the key and the size.
func newTable(record *record, header []byte, essentials int) *table {
	t := &table{record: record, quoted: bufio.NewReader(nil)}
	header, t.w3c = bytes.CutPrefix(header, []byte(w3cHeader))

	for _, t.delimiter = range []byte(delimiters) {
		if t.cut(header) && t.isHeader(essentials) {
			t.adoptHeader()
			return t
		}
	}

	return nil
}

func (t *table) format() string {
	if t.w3c {
		return "a W3C extended log"
	}

	return "a table"
}

func (t *table) isHeader(essentials int) bool {
	var has [roles]bool

	named := 0

	for _, name := range t.cells {
		role := cmp.Or(t.record.options.roleOf(string(name)), meaningOf(string(name)).role)
		if has[role] = true; role != noRole {
			named++
		}
	}

	for _, present := range []bool{has[keyRole] || has[requestRole], has[sizeRole] || has[lengthRole]} {
		if present {
			essentials--
		}
	}

	// A title such as "Report of URL and size by day" is no header.
	prose := !t.w3c && t.delimiter == ' ' && named*2 < len(t.cells)

	// A line that lacks the key or the size may also be a request with a value such as "host".
	data := !(has[keyRole] && has[sizeRole]) && slices.ContainsFunc(t.cells, isNotName)

	return !prose && !data && essentials <= 0 && named > 0 && len(t.cells) > 1
}

func (t *table) adoptHeader() {
	t.columns, t.needed = nil, 0

	for index, name := range t.cells {
		// Each of several columns of one name needs a field of its own.
		column := t.record.named(name, declared)
		if slices.Contains(t.columns, column) || len(name) == 0 {
			column = t.record.add(fmt.Sprint("column", index+1), declared, meaning{})
		}

		column.seen = true
		t.columns = append(t.columns, column)

		if column.role == methodRole || column.role == statusRole {
			t.needed = index + 1
		}
	}
}

func (t *table) split(line []byte) verdict {
	if line[0] == '#' {
		if header, marked := bytes.CutPrefix(line, []byte(w3cHeader)); marked && t.cut(header) {
			t.adoptHeader()
			return decoration
		}

		if t.w3c {
			return decoration
		}
	}

	switch {
	case !t.cut(line):
		return malformed
	case !slices.ContainsFunc(t.cells, filled):
		return decoration
	case !slices.ContainsFunc(t.cells, startsWithDigit) && t.isHeader(2):
		t.adoptHeader()
		return decoration
	case t.hasShifted():
		return malformed
	}

	for index, cell := range t.cells[:min(len(t.cells), len(t.columns))] {
		t.record.put(t.columns[index], cell)
	}

	return accepted
}

// hasShifted reports whether cells are under the wrong names. An extra cell means that a value
// contained the delimiter. Between blanks, an empty value leaves no trace.
func (t *table) hasShifted() bool {
	if len(t.cells) > len(t.columns) {
		return slices.ContainsFunc(t.cells[len(t.columns):], filled)
	}

	return len(t.cells) < t.needed || t.delimiter == ' ' && len(t.cells) < len(t.columns)
}

func isNotName(cell []byte) bool {
	return startsWithDigit(cell) || bytes.ContainsAny(cell, "{=:")
}

func startsWithDigit(cell []byte) bool {
	return len(cell) > 0 && cell[0] >= '0' && cell[0] <= '9'
}

func filled(cell []byte) bool {
	return len(cell) > 0
}

// cut divides a line into cells.
func (t *table) cut(line []byte) bool {
	t.cells = t.cells[:0]

	// CloudFront has blanks in its header, but tabs in its rows, where a value may contain a blank.
	delimiter := t.delimiter
	if t.w3c && bytes.IndexByte(line, '\t') >= 0 {
		line, delimiter = bytes.TrimSpace(line), '\t'
	}

	if bytes.IndexByte(line, '"') >= 0 {
		return t.cutQuoted(line, delimiter)
	}

	if delimiter == ' ' {
		t.cells = slices.AppendSeq(t.cells, bytes.FieldsSeq(line))
		return true
	}

	for {
		end := bytes.IndexByte(line, delimiter)
		if end < 0 {
			t.cells = append(t.cells, bytes.TrimSpace(line))
			return true
		}

		t.cells = append(t.cells, bytes.TrimSpace(line[:end]))
		line = line[end+1:]
	}
}

func (t *table) cutQuoted(line []byte, delimiter byte) bool {
	t.quoted.Reset(bytes.NewReader(line))

	reader := csv.NewReader(t.quoted)
	reader.Comma = rune(delimiter)
	reader.LazyQuotes = true
	reader.TrimLeadingSpace = delimiter != '\t'

	cells, err := reader.Read()
	for _, cell := range cells {
		t.cells = append(t.cells, bytes.TrimSpace([]byte(cell)))
	}

	return err == nil
}
