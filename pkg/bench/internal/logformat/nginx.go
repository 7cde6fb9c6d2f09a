package logformat

import (
	"regexp"
	"strings"
)

// nginxVariable matches $name and ${name}.
var nginxVariable = regexp.MustCompile(`\$(?:\w+|\{\w+\})`)

func scanNginx(text string, b *builder) error {
	done := 0

	for _, at := range nginxVariable.FindAllStringIndex(text, -1) {
		name := strings.Trim(text[at[0]:at[1]], "${}")

		b.text(text[done:at[0]])
		done = at[1]

		if err := b.variable(Variable{Name: "$" + name, Nginx: strings.ToLower(name)}); err != nil {
			return err
		}
	}

	b.text(text[done:])

	return nil
}
