package ban

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
)

const (
	// headerPrefix names a header that counts as empty if it is missing.
	headerPrefix = "obj.http."

	// sentPrefix names a header that matches no pattern if it is missing, as in Varnish.
	sentPrefix = "obj.sent."
)

var comparisonPattern = regexp.MustCompile(
	`^\s*((?:req|obj)\.(?:url|target|host|status|(?:http|sent)\.[\w-]+))\s*(==|!=|!~|~|matches\b)\s*("(?:[^"\\]|\\.)*"|[^\s"'` + "`" + `]\S*)\s*(&&|$)`)

type comparison struct {
	field, operator, operand string
}

type test = func(engine.Subject) bool

func parseComparisons(text string) ([]comparison, bool) {
	var comparisons []comparison

	for {
		match := comparisonPattern.FindStringSubmatch(text)
		if match == nil || hidesOperator(match[3]) {
			return nil, false
		}

		comparisons = append(comparisons, comparison{strings.ToLower(match[1]), match[2], unquote(match[3])})

		if text = text[len(match[0]):]; match[4] == "" {
			return comparisons, true
		}
	}
}

// hidesOperator reports whether an unquoted operand contains && or ||. That is a condition written without
// spaces, and read as one operand it would match nothing.
func hidesOperator(operand string) bool {
	return operand[0] != '"' && (strings.Contains(operand, "||") || strings.Contains(operand, "&&"))
}

// unquote removes an operand's quotes. It also accepts a pattern whose backslashes were not doubled, such
// as "\.png$".
func unquote(operand string) string {
	if operand[0] != '"' {
		return operand
	}

	// \b must mean a word boundary, because no URL or header contains a backspace.
	if text, err := strconv.Unquote(operand); err == nil && !strings.Contains(text, "\b") {
		return text
	}

	return strings.ReplaceAll(operand[1:len(operand)-1], `\"`, `"`)
}

func compileComparisons(comparisons []comparison) (engine.BanTest, error) {
	var (
		tests     []test
		needsMeta bool
	)

	bytes, err := sizeOf(patternsOfComparisons(comparisons))
	if err != nil {
		return engine.BanTest{}, err
	}

	for _, c := range comparisons {
		holds, err := c.compile()
		if err != nil {
			return engine.BanTest{}, err
		}

		tests = append(tests, holds)
		needsMeta = needsMeta || strings.HasPrefix(c.field, headerPrefix) || strings.HasPrefix(c.field, sentPrefix)
	}

	all := func(subject engine.Subject) bool {
		return !slices.ContainsFunc(tests, func(holds test) bool { return !holds(subject) })
	}

	return engine.BanTest{Match: all, NeedsMeta: needsMeta, Bytes: bytes}, nil
}

func (c comparison) isPattern() bool { return c.operator != "==" && c.operator != "!=" }

func (c comparison) compile() (test, error) {
	matches := func(text string) bool { return text == c.operand }

	if c.isPattern() {
		pattern, err := regexp.Compile(c.operand)
		if err != nil {
			return nil, err
		}

		matches = pattern.MatchString
	}

	wanted := c.operator[0] != '!'

	switch name, isHeader := strings.CutPrefix(c.field, headerPrefix); {
	case strings.HasPrefix(c.field, sentPrefix):
		name = c.field[len(sentPrefix):]

		// As in Varnish, a header that is missing matches no pattern, not even ".*".
		return func(s engine.Subject) bool {
			header := storedFields(s.Meta)
			return (header.Has(name) && matches(header.Combined(name))) == wanted
		}, nil
	case isHeader:
		return func(s engine.Subject) bool { return matches(storedHeader(s.Meta, name)) == wanted }, nil
	case c.field == "obj.target":
		return func(s engine.Subject) bool {
			_, target := splitURL(message.View(s.Label))
			return matches(target) == wanted
		}, nil
	case c.field == "obj.status":
		return func(s engine.Subject) bool { return matches(strconv.Itoa(s.Status)) == wanted }, nil
	case c.field == "obj.url" || c.field == "req.url":
		return func(s engine.Subject) bool {
			_, target := splitURL(message.View(s.Label))
			return (matches(target) || matches(message.View(s.Label))) == wanted
		}, nil
	case c.field == "obj.host" || c.field == "req.host" || c.field == "req.http.host":
		return func(s engine.Subject) bool {
			host, _ := splitURL(message.View(s.Label))
			return matches(host) == wanted
		}, nil
	default:
		return nil, fmt.Errorf("%s is not stored: a ban can test the URL, the host, obj.status and obj.http.NAME", c.field)
	}
}
