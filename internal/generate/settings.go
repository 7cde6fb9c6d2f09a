package main

import (
	_ "embed"
	"strings"

	"mse/pkg/conf"
)

var (
	//go:embed settings.txt
	settingsIntroduction string

	//go:embed example.toml
	settingsExample string
)

func settingsPage() *page {
	p := newPage("mse.toml", 5, "the configuration of mse")

	p.section("DESCRIPTION")
	p.prose(settingsIntroduction)
	p.section("SETTINGS")

	for _, section := range conf.Reference() {
		p.subsection(section.Header)
		p.prose(section.Meaning)
		p.keys(section.Keys)

		if len(section.Obsolete) > 0 {
			p.prose("In a libconfig file, these MSE 3 keys are ignored with a warning: " + strings.Join(section.Obsolete, ", ") + ".")
		}
	}

	p.section("EXAMPLES")
	p.prose(indent(settingsExample))
	p.seeAlso("mse(1)", "mse-config(1)", "mse-mkfs(1)", "mse-rules(7)")

	return p
}

func (p *page) keys(keys []conf.KeyReference) {
	for _, key := range keys {
		facts := "Takes " + key.Allowed + "."

		switch {
		case key.Required:
			facts += " Required."
		case key.Default != "":
			facts += " Default: " + key.Default + "."
		}

		if len(key.Aliases) > 0 {
			facts += " Also accepted as " + strings.Join(key.Aliases, ", ") + "."
		}

		if key.NeedsRestart {
			facts += " A change takes a restart."
		}

		p.item(bold(key.Name), key.Meaning, facts)
	}
}

func indent(text string) string {
	return "  " + strings.ReplaceAll(text, "\n", "\n  ")
}
