package counter

import (
	"cmp"
	"reflect"
	"strings"
)

// Family is a pointer to one of this package's structs of counters.
type Family interface {
	prefix() string
}

// Definition describes a counter: its name, help text, type and unit.
type Definition struct {
	Family      string // such as "MSE4_STORE"
	Name        string // such as "g_objects"
	Description string
	Gauge       bool
	Format      Format
	Label       Label // if it is set, Name ends in its value
}

// Format is a counter's unit, as the letter that varnishstat gives it.
type Format string

// The formats.
const (
	Integer  Format = "i"
	Bytes    Format = "B"
	Duration Format = "d"
	Bitmap   Format = "b" // the value is to be read as a uint64
)

// Scope says which book, store, category or backend a family counts for.
type Scope struct {
	Book     string
	Store    string
	Category string
	Backend  string
}

// Sample is a counter's value at one moment.
type Sample struct {
	Definition
	Scope
	Value int64
}

// FullName returns a name such as "MSE4_STORE.book1.nvme1.g_objects".
func (s Sample) FullName() string {
	parts := []string{s.Family}
	if s.Book != "" {
		parts = append(parts, s.Book)
	}

	if s.Store != "" {
		parts = append(parts, s.Store)
	}

	if s.Family == backendPrefix {
		parts = append(parts, activeProgram, s.Backend)
	}

	if s.Family == categoryPrefix {
		parts = append(parts, "("+s.Category+")")
	}

	return strings.Join(append(parts, s.Name), ".")
}

// Read samples every counter of a family.
func Read(family Family, scope Scope) []Sample {
	var samples []Sample

	for field, value := range reflect.ValueOf(family).Elem().Fields() {
		definition := Definition{
			Family:      family.prefix(),
			Name:        field.Tag.Get("name"),
			Description: field.Tag.Get("help"),
			Gauge:       field.Type == reflect.TypeFor[Gauge]() || field.Type == reflect.TypeFor[StripedGauge](),
			Format:      cmp.Or(Format(field.Tag.Get("format")), Integer),
		}

		array, isLabelled := value.Addr().Interface().(labelled)
		if !isLabelled {
			samples = append(samples, Sample{definition, scope, load(value)})
			continue
		}

		name, values := array.label()

		for index, labelValue := range values {
			if labelValue == "" {
				continue
			}

			element := definition
			element.Label = Label{name, labelValue}
			element.Name += element.Label.suffix()
			samples = append(samples, Sample{element, scope, load(value.Index(index))})
		}
	}

	return samples
}

func load(counter reflect.Value) int64 {
	return counter.Addr().Interface().(interface{ Load() int64 }).Load()
}

// Definitions lists every counter that exists.
func Definitions() []Definition {
	families := []Family{
		new(HTTP), new(Objects), new(Engine), new(Memory),
		new(Book), new(BanJournal), new(Store), new(Category), new(Backend),
	}

	var definitions []Definition
	for _, family := range families {
		for _, sample := range Read(family, Scope{}) {
			definitions = append(definitions, sample.Definition)
		}
	}

	return definitions
}
