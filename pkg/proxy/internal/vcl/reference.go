package vcl

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"mse/pkg/proxy/internal/pattern"
	"mse/pkg/proxy/internal/vcl/compile"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/module/core"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
	"mse/pkg/proxy/internal/vcl/variable"
)

// Section is a part of the manual.
type Section struct {
	Title   string
	Text    string // paragraphs; lines that are indented stay as they are
	Entries []Entry
}

// Entry is one term of the manual, with the lines that describe it.
type Entry struct {
	Term  string
	Lines []string
}

// Reference returns the manual, from the tables that programs are checked against.
func Reference() []Section {
	sections := []Section{
		{Title: "Backends", Entries: attributeEntries(compile.BackendAttributes)},
		{Title: "Probes", Entries: attributeEntries(compile.ProbeAttributes)},
		{Title: "Actions", Text: "A subroutine ends with return (ACTION);", Entries: actionEntries()},
		{Title: "Variables", Text: "The client side is " + strings.Join(task.StepNames[:task.BackendFetch.Index()], ", ") +
			". The backend side is the three subroutines whose names start with vcl_backend.", Entries: variableEntries()},
		{Title: "Variables that are refused", Entries: refusedEntries()},
		{Title: "Functions", Text: "An argument in brackets or with a default may be left out, and any may be given by name.",
			Entries: functionEntries("", core.Functions)},
	}

	for _, module := range modules {
		sections = append(sections, moduleSection(module))
	}

	return append(sections,
		Section{Title: "Limits", Entries: limitEntries()},
		Section{Title: "The built-in VCL", Text: "  " + strings.ReplaceAll(string(builtinSource), "\n", "\n  ")})
}

func attributeEntries(table map[string]compile.Attribute) (entries []Entry) {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		entries = append(entries, Entry{fmt.Sprintf(".%s (%s)", name, table[name].Type), []string{table[name].Meaning}})
	}

	return entries
}

func actionEntries() (entries []Entry) {
	for _, action := range compile.Returns {
		entry := functionEntry("", action.Function)
		entry.Term = strings.TrimSuffix(entry.Term, "()")
		entries = append(entries, entry)
	}

	return entries
}

func variableEntries() (entries []Entry) {
	for _, row := range variable.Table {
		lines := []string{row.Meaning}

		switch {
		case row.Read == 0 && row.Write == 0:
			lines = append(lines, fmt.Sprintf("Unset in %s.", row.Unset))
		case row.Read == row.Write:
			lines = append(lines, fmt.Sprintf("Read and set in %s.", row.Read))
		case row.Read == 0:
			lines = append(lines, fmt.Sprintf("Set in %s.", row.Write))
		case row.Write == 0:
			lines = append(lines, fmt.Sprintf("Read in %s.", row.Read))
		default:
			lines = append(lines, fmt.Sprintf("Read in %s; set in %s.", row.Read, row.Write))
		}

		if row.Ignored != "" {
			lines = append(lines, "Setting it has no effect: "+row.Ignored+".")
		}

		if row.Only != 0 {
			lines = append(lines, fmt.Sprintf("Only in VCL %s.", row.Only))
		}

		entries = append(entries, Entry{fmt.Sprintf("%s (%s)", row.Name, row.Type()), lines})
	}

	return entries
}

func refusedEntries() (entries []Entry) {
	for _, name := range slices.Sorted(maps.Keys(variable.Refused)) {
		entries = append(entries, Entry{name, []string{variable.Refused[name]}})
	}

	return entries
}

func moduleSection(module lang.Module) Section {
	section := Section{Title: "Module " + module.Name, Text: module.Meaning, Entries: functionEntries(module.Name+".", module.Functions)}

	for _, class := range module.Classes {
		object := class("")
		name := object.Constructor.Parse().Name

		section.Entries = append(section.Entries, functionEntry("new NAME = "+module.Name+".", object.Constructor))
		section.Entries = append(section.Entries, functionEntries("<"+name+">.", object.Methods)...)
	}

	return section
}

func functionEntries(prefix string, functions []lang.Function) (entries []Entry) {
	for _, function := range functions {
		entries = append(entries, functionEntry(prefix, function))
	}

	return entries
}

func functionEntry(prefix string, function lang.Function) Entry {
	name := function.Parse().Name + "("
	entry := Entry{strings.Replace(function.Signature, name, prefix+name, 1), []string{function.Meaning}}

	if function.Steps != 0 {
		entry.Lines = append(entry.Lines, fmt.Sprintf("In %s.", function.Steps))
	}

	return entry
}

func limitEntries() []Entry {
	limit := func(term, format string, args ...any) Entry {
		return Entry{term, []string{fmt.Sprintf(format, args...)}}
	}

	return []Entry{
		limit("source", "%d MiB, with all includes", syntax.MaxSourceSize>>20),
		limit("includes", "%d, nested at most %d deep", syntax.MaxIncludes, syntax.MaxIncludeDepth),
		limit("blocks and parentheses", "nested at most %d deep", syntax.MaxNesting),
		limit("operators", "%d in one statement", syntax.MaxOperators),
		limit("calls", "nested at most %d deep, with at most %d statements in one step", compile.MaxCallDepth, compile.MaxStatements),
		limit("text", "%d MiB built in one request; more is a failure", task.MaxText>>20),
		limit("regular expressions", "%v for a match that needs lookaround or backreferences; longer is a failure", pattern.TimeLimit),
	}
}
