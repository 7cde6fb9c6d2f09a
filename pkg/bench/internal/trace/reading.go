package trace

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const webcachesim = "webcachesim"

// reading is one way to understand a file: a splitter with the roles of its fields, or else the
// format of a cache simulator, whose fields are fixed.
type reading struct {
	record     *record
	splitter   splitter
	simulator  string
	titleLines int64

	// What try found in the sample. A header counts as a line.
	sample   [][]byte
	split    int // lines that have the format
	readable int // lines that also have the fields of a request
	twoSizes int
}

func (r *reading) parser() lineParser {
	if r.simulator == webcachesim {
		return parseWebcachesim
	}

	return func(line []byte, into *entry) verdict {
		r.record.clear()

		if verdict := r.splitter.split(line); verdict != accepted {
			return verdict
		}

		return r.record.interpret(into)
	}
}

// try reads the sample twice: to give the fields their roles, and to count the lines that are then readable.
func (r *reading) try() {
	rewind := func() {}

	// A header in the sample replaces the first one, which each pass must start with.
	if table, isTable := r.splitter.(*table); isTable {
		first := *table
		rewind = func() { *table = first }
	}

	if r.splitter != nil {
		r.split = r.record.survey(r.splitter, r.sample)
		rewind()

		if r.titleLines > 0 {
			r.split++
		}

		if r.record.missingField(false) != nil {
			return
		}
	}

	parse, scratch := r.parser(), new(entry)

	for _, line := range r.sample {
		switch verdict := parse(line, scratch); {
		case verdict == twoSizes:
			r.twoSizes++
		case verdict != decoration && !verdict.unreadable():
			r.readable++
		}
	}

	if rewind(); r.titleLines > 0 {
		r.readable++
	}
}

// check returns an error if reading the file in this way might give wrong figures.
func (r *reading) check() error {
	if r.simulator == webcachesim {
		return checkWebcachesim(r.sample)
	}

	table, isTable := r.splitter.(*table)

	err := r.record.missingField(isTable && table.w3c)

	switch {
	case err != nil:
	case r.twoSizes > r.readable:
		err = errors.New("another number follows the size, and either could be the size. " +
			"Give the whole format that wrote the log with --log-format")
	default:
		err = r.record.doubt()
	}

	if err != nil {
		return fmt.Errorf("read as %s, %w", r.name(), err)
	}

	return nil
}

func (r *reading) name() string {
	if r.splitter == nil {
		return r.simulator
	}

	return r.splitter.format()
}

// Format says how some of a trace's files were read. It is public, as an alias in package bench.
type Format struct {
	Name  string   `json:"name"`
	Files []string `json:"files"`

	// Fields has the name of the field that was used for each role, such as "size".
	Fields map[string]string `json:"fields"`

	// Missing lists which of host, query, method and status the files say nothing about.
	Missing []string `json:"missing"`

	// Unused lists the fields that nothing explains, and those whose names or values suggest a role.
	Unused []string `json:"unused"`
}

// Roles lists the keys of Fields in their natural order.
func (f Format) Roles() []string {
	return slices.DeleteFunc(slices.Clone(roleNames[:]), func(role string) bool { return f.Fields[role] == "" })
}

// describe says which fields have been used so far.
func (r *reading) describe() Format {
	format := Format{Name: r.name(), Fields: map[string]string{}, Missing: []string{}, Unused: []string{}}

	if r.record == nil {
		format.Fields = map[string]string{"time": "time", "key": "id", "size": "size"}
		return format
	}

	unused := r.record.unused()

	for role := keyRole; role < clientRole; role++ {
		var names []string

		for _, f := range r.record.with(role) {
			if !slices.Contains(unused, f) {
				names = append(names, printable(f.name))
			}
		}

		if len(names) > 0 {
			format.Fields[role.String()] = strings.Join(names, " or ")
		}
	}

	inquiry := r.record.inquire()
	format.Missing = inquiry.missing()

	for _, f := range r.record.fields {
		// Say so if a "host" was taken for the client.
		if f.seen && f.role == clientRole && f.vague || slices.Contains(unused, f) && inquiry.mayMatter(f) {
			format.Unused = append(format.Unused, printable(f.name))
		}
	}

	slices.Sort(format.Unused)

	return format
}
