// Package logformat compiles the format string of an access log, and cuts lines by it. It knows the
// syntax of nginx's log_format, and of Apache's LogFormat, which varnishncsa shares. What the
// variables mean to a cache is left to package trace.
package logformat

import (
	"errors"
	"fmt"
	"strings"
)

// Format is a compiled format: variables, with fixed text between them.
type Format struct {
	Variables []Variable
	prefix    []byte // the fixed text before the first variable
}

// Variable is a part of the line that differs from request to request.
type Variable struct {
	Name  string // as the format writes it: "$status" or "%>s"
	Nginx string // nginx's name for the same thing: "status"

	timeLayout string // for package time, if the format spells out how a time is written
	kind       kind
	blanks     int    // how many blanks the value always contains
	quoted     bool   // it stands between double quotes
	after      []byte // the fixed text up to the next variable
}

// Compile reads a bare format, such as [Unwrap] returns.
func Compile(text string) (*Format, error) {
	scan := scanApache
	if nginxVariable.MatchString(text) {
		scan = scanNginx
	}

	var b builder
	if err := scan(strings.Trim(text, " \r\n"), &b); err != nil {
		return nil, err
	}

	if len(b.Variables) == 0 {
		return nil, errors.New("it has no variable such as $request or %r")
	}

	return &b.Format, nil
}

// builder puts a format together from left to right.
type builder struct {
	Format
	inQuotes bool
}

func (b *builder) text(text string) {
	if strings.Count(text, `"`)%2 == 1 {
		b.inQuotes = !b.inQuotes
	}

	if last := len(b.Variables) - 1; last >= 0 {
		b.Variables[last].after = append(b.Variables[last].after, text...)
	} else {
		b.prefix = append(b.prefix, text...)
	}
}

func (b *builder) variable(next Variable) error {
	next.kind, next.quoted = kindOf(next.Nginx), b.inQuotes
	next.blanks = max(next.blanks, blanksIn[next.Nginx])

	if last := len(b.Variables) - 1; last >= 0 && len(b.Variables[last].after) == 0 {
		return b.adjoin(&b.Variables[last], next)
	}

	b.Variables = append(b.Variables, next)

	return nil
}

// adjoin adds a variable that follows another with nothing between them. That can be read only
// where the parts of a URL meet, or where neither value matters.
func (b *builder) adjoin(last *Variable, next Variable) error {
	switch {
	case last.kind == path && (next.kind == query || next.Nginx == "is_args"):
		last.Name, last.Nginx = last.Name+next.Name, "request_uri"
	case last.kind == host && next.kind == path:
		b.Variables = append(b.Variables, next)
	case last.kind.isFree() && next.kind.isFree():
		last.Name, last.Nginx, last.kind = last.Name+next.Name, "", max(last.kind, next.kind)
	default:
		return fmt.Errorf("nothing separates %s from %s, so the end of the first cannot be found", last.Name, next.Name)
	}

	return nil
}
