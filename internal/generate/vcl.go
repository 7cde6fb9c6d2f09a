package main

import (
	"strings"

	"mse/pkg/proxy"
)

const vclIntroduction = `mse runs VCL 4.0 and 4.1 as Varnish 7 does. Name the program with "mse serve --vcl FILE", or
with vcl under [serve]. "mse mkfs check-config" checks it, and SIGHUP or "mse ctl reload" loads it anew.

This page lists all that a program can use; anything else is refused when the program is loaded.
docs/vcl.md has each difference from Varnish.

A failure is answered with a 503: from the client side with the reason "VCL failed".
Its cause is logged, with the file and the line.`

func vclPage() *page {
	p := newPage("mse-vcl", 7, "the VCL that mse runs")

	p.section("DESCRIPTION")
	p.prose(vclIntroduction)

	for _, section := range proxy.VCLReference() {
		p.section(strings.ToUpper(section.Title))
		p.prose(section.Text)

		for _, entry := range section.Entries {
			p.item(bold(entry.Term), entry.Lines...)
		}
	}

	p.seeAlso("mse(1)", "mse-serve(1)", "mse.toml(5)", "mse-rules(7)")

	return p
}
