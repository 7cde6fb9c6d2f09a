package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"mse/internal/exitcode"
)

// commandPages returns the man pages of a command and of all its subcommands.
func commandPages(command *cobra.Command) []*page {
	pages := []*page{commandPage(command)}
	for _, child := range subcommands(command) {
		pages = append(pages, commandPages(child)...)
	}

	return pages
}

func subcommands(command *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(command.Commands()), func(child *cobra.Command) bool { return !child.IsAvailableCommand() })
}

func pageName(command *cobra.Command) string {
	return strings.ReplaceAll(command.CommandPath(), " ", "-")
}

func commandPage(command *cobra.Command) *page {
	p := newPage(pageName(command), 1, strings.ToLower(command.Short[:1])+command.Short[1:])

	p.section("SYNOPSIS")
	p.macro("%s", synopsis(command))
	p.section("DESCRIPTION")
	p.prose(cmp.Or(command.Long, command.Short+"."))

	if children := subcommands(command); len(children) > 0 {
		p.section("COMMANDS")

		for _, child := range children {
			p.item(bold(child.Name()), fmt.Sprintf("%s. See %s(1).", child.Short, pageName(child)))
		}
	}

	p.options("OPTIONS", command.NonInheritedFlags())
	p.options("COMMON OPTIONS", command.InheritedFlags())

	p.section("EXIT STATUS")

	for _, exit := range exitcode.Of(command.Name()).All {
		p.item(bold(fmt.Sprint(exit.Number)), exit.Meaning)
	}

	if command.Example != "" {
		p.section("EXAMPLES")
		p.prose(command.Example)
	}

	references := []string{"mse.toml(5)", "mse-rules(7)", "mse-counters(7)"}
	command.VisitParents(func(parent *cobra.Command) { references = slices.Insert(references, 0, pageName(parent)+"(1)") })
	p.seeAlso(references...)

	return p
}

func synopsis(command *cobra.Command) string {
	var forms []string

	start := bold(command.CommandPath()) + " [" + italic("OPTION") + "...]"

	if command.Runnable() {
		forms = append(forms, start+escape(strings.TrimPrefix(command.Use, command.Name())))
	}

	if command.HasAvailableSubCommands() {
		forms = append(forms, start+" "+italic("COMMAND"))
	}

	return strings.Join(forms, "\n.br\n")
}

func (p *page) options(title string, flags *pflag.FlagSet) {
	if !flags.HasAvailableFlags() {
		return
	}

	p.section(title)

	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Hidden {
			return
		}

		argument, usage := pflag.UnquoteUsage(flag)

		term := bold("--" + flag.Name)
		if flag.Shorthand != "" {
			term = bold("-"+flag.Shorthand) + ", " + term
		}

		if argument != "" {
			term += " " + italic(strings.ToUpper(argument))
		}

		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, flag.DefValue) {
			usage += " (default " + flag.DefValue + ")"
		}

		p.item(term, strings.Join(strings.Fields(usage), " "))
	})
}
