package std

import (
	"regexp"
	"strings"

	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// maxShellPattern bounds the work of compiling a pattern that a request has built.
const maxShellPattern = 4 << 10

// shellRules are the flags of fnmatch(3).
type shellRules struct {
	pathname bool // only a slash matches a slash
	noEscape bool // a backslash is an ordinary character
	period   bool // only a period matches a period at the start of a name
}

func bindFnmatch(call *lang.Call) lang.Expr {
	pattern, subject := call.Arg("pattern"), call.Arg("subject").Text
	pathname, noEscape, period := call.Arg("pathname"), call.Arg("noescape"), call.Arg("period")

	compile := func(t *task.Task) (*regexp.Regexp, shellRules, bool) {
		text, set := pattern.Text(t)
		rules := shellRules{pathname.Bool(t), noEscape.Bool(t), period.Bool(t)}

		if !set || len(text) > maxShellPattern {
			return nil, rules, false
		}

		// A pattern that is malformed matches nothing.
		compiled, _ := regexp.Compile(rules.translate(text))

		return compiled, rules, true
	}

	if pattern.Constant && pathname.Constant && noEscape.Constant && period.Constant {
		compiled, rules, ok := compile(nil)
		compile = func(*task.Task) (*regexp.Regexp, shellRules, bool) { return compiled, rules, ok }
	}

	return lang.Expr{Bool: func(t *task.Task) bool {
		compiled, rules, usable := compile(t)

		text, set := subject(t)
		if !usable || !set {
			t.Failf("std.fnmatch needs a subject, and a pattern of at most %d bytes", maxShellPattern)
		}

		return compiled != nil && compiled.MatchString(rules.mask(text))
	}}
}

// The characters that no wildcard may match are replaced by these, which no header holds.
const (
	maskedSlash  = "\x00"
	maskedPeriod = "\x01"
)

func (r shellRules) mask(subject string) string {
	if r.period && strings.HasPrefix(subject, ".") {
		subject = maskedPeriod + subject[1:]
	}

	if r.period && r.pathname {
		subject = strings.ReplaceAll(subject, "/.", "/"+maskedPeriod)
	}

	if r.pathname {
		subject = strings.ReplaceAll(subject, "/", maskedSlash)
	}

	return subject
}

var shellClass = regexp.MustCompile(`^\[([!^]?)(\]?(?:\[:[a-z]+:\]|[^\]])*)\]`)

// translate returns the regular expression that matches a masked subject.
func (r shellRules) translate(pattern string) string {
	const masked = maskedSlash + maskedPeriod

	expression, atStart := "^", true

	for pattern != "" {
		character, length := pattern[:1], 1

		switch class := shellClass.FindStringSubmatch(pattern); {
		case character == "*":
			expression += "[^" + masked + "]*"
		case character == "?":
			expression += "[^" + masked + "]"
		case class != nil && class[2] != "" && class[1] == "":
			expression, length = expression+"["+class[2]+"]", len(class[0])
		case class != nil && class[2] != "":
			expression, length = expression+"[^"+class[2]+masked+"]", len(class[0])
		default:
			if character == `\` && !r.noEscape && len(pattern) > 1 {
				character, length = pattern[1:2], 2
			}

			expression += r.literal(character, atStart)
		}

		pattern, atStart = pattern[length:], character == "/" && r.pathname
	}

	return expression + "$"
}

func (r shellRules) literal(character string, atStart bool) string {
	switch {
	case character == "/" && r.pathname:
		return maskedSlash
	case character == "." && r.period && atStart:
		return maskedPeriod
	default:
		return regexp.QuoteMeta(character)
	}
}
