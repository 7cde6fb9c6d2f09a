package main

import (
	_ "embed"
	"strings"

	"mse/pkg/conf"
)

var (
	//go:embed rules.txt
	rulesIntroduction string

	//go:embed rules.toml
	rulesExample string
)

func rulesPage() *page {
	p := newPage("mse-rules", 7, "the rules and bans of mse")

	p.section("DESCRIPTION")
	p.prose(rulesIntroduction)
	p.section("KEYS")

	for _, section := range conf.Reference() {
		if strings.HasPrefix(strings.TrimLeft(section.Header, "["), "rules") {
			p.subsection(section.Header)
			p.keys(section.Keys)
		}
	}

	p.section("EXAMPLES")
	p.prose(indent(rulesExample))
	p.seeAlso("mse(1)", "mse-ctl-ban(1)", "mse.toml(5)")

	return p
}
