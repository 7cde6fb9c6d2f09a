package logformat

import (
	"bytes"
	"strings"
)

// kind says what a variable's values look like. A line is refused if a value does not fit, which
// is what tells one format from another that has its fields in a different order.
type kind int

const (
	word     kind = iota // no blanks, unless it is enclosed or a list such as "a, b"
	sentence             // anything, such as a header
	user                 // a word, but a name may contain a blank
	host
	path
	query
	number // such as 12, 0.5 or -1; or "-"
	count  // digits, or "-"
	status
	localTime
	isoTime
	syslogTime
)

// syslogTimeLength is fixed, because a day of one digit is padded with a blank.
const syslogTimeLength = len("Jan _2 15:04:05")

var kinds = func() map[string]kind {
	byName := map[string]kind{}

	for kind, names := range map[kind]string{
		sentence:   "request message",
		user:       "remote_user",
		host:       "host http_host server_name",
		path:       "uri document_uri request_uri",
		query:      "args query_string",
		number:     "msec request_time request_length bytes_received duration server_port remote_port connection",
		count:      "body_bytes_sent bytes_sent size bytes object_size",
		status:     "status",
		localTime:  "time_local",
		isoTime:    "time_iso8601",
		syslogTime: "time_syslog",
	} {
		for name := range strings.FieldsSeq(names) {
			byName[name] = kind
		}
	}

	return byName
}()

var blanksIn = map[string]int{"time_local": 1, "request": 2}

func kindOf(name string) kind {
	if kind, known := kinds[name]; known {
		return kind
	}

	if strings.Contains(name, "http_") && name != "http_x_forwarded_for" {
		return sentence
	}

	return word
}

// isFree reports whether the kind says nothing about the meaning of a value.
func (k kind) isFree() bool {
	return k == word || k == sentence
}

func (k kind) isNumeric() bool {
	return k == number || k == count || k == status
}

func (k kind) fits(value []byte) bool {
	const statusDigits = 3

	switch k {
	case number:
		return consistsOf(value, "-.")
	case count:
		return consistsOf(value, "") || string(value) == "-"
	case status:
		// Proxies log 0 or -1 if no response was sent.
		return len(value) == statusDigits && consistsOf(value, "") || string(value) == "-" || string(value) == "0" || string(value) == "-1"
	case user:
		// A dash, a host or an address beside a name is another field.
		first, more, several := bytes.Cut(value, []byte{' '})

		return !several || string(first) != "-" && !bytes.HasSuffix(more, []byte("-")) && bytes.IndexByte(value, '.') < 0
	case localTime:
		return len(value) > 0 && isDigit(value[0])
	case isoTime:
		return len(value) >= len("2006-01-02T15:04") && isDigit(value[0]) && value[4] == '-' && value[13] == ':'
	case syslogTime:
		return len(value) >= syslogTimeLength && value[3] == ' ' && value[9] == ':' && value[12] == ':'
	}

	return true
}

// consistsOf reports whether a value has only digits and the given marks.
func consistsOf(value []byte, marks string) bool {
	for _, letter := range value {
		if !isDigit(letter) && strings.IndexByte(marks, letter) < 0 {
			return false
		}
	}

	return true
}

func isDigit(letter byte) bool {
	return letter >= '0' && letter <= '9'
}
