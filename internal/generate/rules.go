package main

import (
	_ "embed"
	"strings"

	"mse/internal/ruleterms"
	"mse/pkg/conf"
)

var (
	//go:embed rules.txt
	rulesIntroduction string

	//go:embed rules.toml
	rulesExample string
)

const bansIntroduction = `The expression of "mse ctl ban" is a condition on a stored object, over the names
below. Varnish's syntax for bans is understood too.

  mse ctl ban 'obj.host == "example.com" && obj.status == 404'
  mse ctl ban 'req.url ~ ^/news/ && obj.http.Content-Type ~ html'`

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

	p.section("NAMES")
	p.terms(ruleterms.Rules)
	p.section("BANS")
	p.prose(bansIntroduction)
	p.terms(ruleterms.Bans)
	p.section("EXAMPLES")
	p.prose(indent(rulesExample))
	p.seeAlso("mse(1)", "mse-ctl-ban(1)", "mse.toml(5)")

	return p
}

func (p *page) terms(terms []ruleterms.Term) {
	for _, term := range terms {
		heading := bold(term.Name) + " (" + term.Type
		if term.Phase != "" {
			heading += ", on " + string(term.Phase)
		}

		p.item(heading+")", term.Meaning)
	}
}
