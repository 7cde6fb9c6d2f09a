package trace

import (
	"cmp"
	"slices"
)

// maxFields bounds the memory for a log whose names keep changing, such as one with every header.
const maxFields = 2048

// origin says how a field came by its name.
type origin int

const (
	declared origin = iota // by the log itself or by the user's format
	standard               // by a known shape
	appended               // the log names it, but outside its shape: host="a" after a combined line
	nameless               // nothing explains it, so it is named for its position
)

// field is a column, a JSON member or a variable of a format.
type field struct {
	name   string
	origin origin
	meaning

	chosen  bool     // the user gave it its role
	seen    bool     // some line had it
	filled  bool     // some line had a value in it that its role can use
	samples []string // its value in each line of the sample, while the file is being surveyed
}

// schema is the fields of one file, and their roles.
type schema struct {
	options *Options
	fields  []*field
	byName  map[string]*field
	closed  [roles]bool // the user has decided these roles, so names no longer give them
}

func newSchema(options *Options) schema {
	s := schema{options: options, byName: map[string]*field{}}

	for role, name := range options.chosen {
		s.closed[role] = name == noField
	}

	return s
}

// named returns the field that a log calls by this name.
func (s *schema) named(name []byte, origin origin) *field {
	if known := s.byName[string(name)]; known != nil {
		return known
	}

	found := meaningOf(string(name))

	// The shape has the key, the status and the size. Appended fields of such names are about something else.
	if origin == appended && !slices.Contains([]role{hostRole, queryRole, rangeRole}, found.role) {
		found = meaning{}
	}

	return s.add(string(name), origin, found)
}

// add returns the field of that name, and creates it if it is new.
func (s *schema) add(name string, origin origin, found meaning) *field {
	if known := s.byName[name]; known != nil {
		return known
	}

	added := &field{name: name, origin: origin}

	if role := s.options.roleOf(name); role != noRole {
		added.meaning, added.chosen = meaning{role: role, rank: -1}, true
	} else if !s.closed[found.role] {
		added.meaning = found
	}

	if len(s.fields) < maxFields || added.role != noRole && len(s.fields) < 2*maxFields {
		s.fields = append(s.fields, added)
		s.byName[name] = added
	}

	return added
}

// with returns the fields that were seen and have a role, the best first.
func (s *schema) with(role role) []*field {
	var found []*field

	for _, f := range s.fields {
		if f.seen && f.role == role {
			found = append(found, f)
		}
	}

	slices.SortFunc(found, func(a, b *field) int { return cmp.Or(a.rank-b.rank, cmp.Compare(a.name, b.name)) })

	return found
}

// best returns the first of [schema.with], or nil.
func (s *schema) best(role role) *field {
	if found := s.with(role); len(found) > 0 {
		return found[0]
	}

	return nil
}

// unused returns the fields that were seen and give nothing to a request.
func (s *schema) unused() []*field {
	found := s.with(noRole)

	for _, f := range s.with(hostRole) {
		if f.vague && !f.filled {
			found = append(found, f)
		}
	}

	return found
}

// names lists the fields that were seen.
func (s *schema) names() []string {
	var names []string

	for _, f := range s.fields {
		if f.seen {
			names = append(names, f.name)
		}
	}

	return names
}

func (f *field) dropRole() {
	f.meaning = meaning{}
}
