package logformat

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

// apacheDirective matches %s, %>s, %{Host}i and %!200,304{Referer}i. It captures the argument and the letter.
var apacheDirective = regexp.MustCompile(`^%[<>!,\d]*(?:\{([^}]*)\})?[<>]?(\^t[io]|[a-zA-Z%])`)

// apacheLetters gives nginx's name for each directive of Apache and varnishncsa that has one.
var apacheLetters = map[string]string{
	"a": "remote_addr", "h": "remote_addr", "l": "ident", "u": "remote_user",
	"r": "request", "m": "request_method", "U": "uri", "q": "args", "H": "server_protocol",
	"v": "server_name", "V": "host", "p": "server_port",
	"s": "status", "b": "body_bytes_sent", "B": "body_bytes_sent", "O": "bytes_sent", "I": "request_length",
	"D": "request_time", "T": "request_time",
}

// otherLetters are the directives that only take up a field.
const otherLetters = "ACefFkLnPRSxXc"

var strftimeLayout = strings.NewReplacer(
	"%Y", "2006", "%y", "06", "%m", "01", "%b", "Jan", "%h", "Jan", "%B", "January", "%d", "02", "%e", "_2",
	"%a", "Mon", "%A", "Monday", "%H", "15", "%I", "03", "%p", "PM", "%M", "04", "%S", "05",
	"%F", "2006-01-02", "%D", "01/02/06", "%T", "15:04:05", "%R", "15:04", "%z", "-0700", "%Z", "MST")

func scanApache(text string, b *builder) error {
	for {
		start := strings.IndexByte(text, '%')
		if start < 0 {
			b.text(text)
			return nil
		}

		b.text(text[:start])

		match := apacheDirective.FindStringSubmatch(text[start:])
		if match == nil {
			return fmt.Errorf("%.20q does not start with a directive of Apache or varnishncsa", text[start:])
		}

		if err := addDirective(b, match[0], match[1], match[2]); err != nil {
			return err
		}

		text = text[start+len(match[0]):]
	}
}

func addDirective(b *builder, name, argument, letter string) error {
	header := strings.ToLower(strings.ReplaceAll(argument, "-", "_"))

	switch {
	case letter == "%":
		b.text("%")
		return nil
	case letter == "t":
		return addTime(b, name, argument)
	case letter == "i":
		return b.variable(Variable{Name: name, Nginx: "http_" + header})
	case letter == "o":
		return b.variable(Variable{Name: name, Nginx: "sent_http_" + header})
	case letter == "s" && strings.Contains(name, "<"):
		return b.variable(Variable{Name: name, Nginx: "original_status"})
	case apacheLetters[letter] != "" || strings.Contains(otherLetters, letter) || letter[0] == '^':
		return b.variable(Variable{Name: name, Nginx: apacheLetters[letter]})
	}

	return fmt.Errorf("%s is not a directive of Apache or varnishncsa", name)
}

func addTime(b *builder, name, argument string) error {
	argument = strings.TrimPrefix(strings.TrimPrefix(argument, "begin:"), "end:")

	switch argument {
	case "":
		b.text("[")
		defer b.text("]")

		return b.variable(Variable{Name: name, Nginx: "time_local"})
	case "sec", "msec", "usec", "%s":
		return b.variable(Variable{Name: name, Nginx: "msec"})
	}

	layout := strftimeLayout.Replace(argument)
	hasDay, hasHour := strings.Contains(layout, "06"), strings.Contains(layout, "04")

	// A directive with neither is a fraction of a second or a zone, which a plan can do without.
	variable := Variable{Name: name, blanks: strings.Count(argument, " ")}

	switch {
	case hasHour:
		variable.Nginx, variable.timeLayout = "time", layout
	case hasDay:
		variable.Nginx, variable.timeLayout = "date", layout
	}

	return b.variable(variable)
}

// TimeLayout returns the layout of a line's date and time, joined by a blank, or "" if the format does not spell it out.
func (f *Format) TimeLayout() string {
	var date, time string

	for _, variable := range f.Variables {
		switch variable.Nginx {
		case "date":
			date = cmp.Or(date, variable.timeLayout)
		case "time":
			time = cmp.Or(time, variable.timeLayout)
		}
	}

	return strings.TrimSpace(date + " " + time)
}
